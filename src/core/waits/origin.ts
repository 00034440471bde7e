import { yieldable } from "./yieldable.js";
import type { Loop } from "../scheduling/loop.js";
import type { Member } from "../scopes/scope.js";

/** A call that finished without blocking. `undo` gives back what it took. */
export class Finished<T = unknown> {
  readonly value: T;
  #undo: ((value: never) => void) | undefined;

  readonly #loop: Loop;
  readonly #turn: number;

  constructor(loop: Loop, value: T, undo: ((value: T) => void) | undefined) {
    this.#loop = loop;
    this.#turn = loop.turn;
    this.value = value;
    this.#undo = undo;
  }

  /**
   * A promise kept from an earlier turn may have been awaited, so what it took stays taken.
   * Returns whether it was given back.
   */
  undo(): boolean {
    const undo = this.#undo;
    this.#undo = undefined;
    if (undo === undefined || this.#turn !== this.#loop.turn) return false;
    undo(this.value as never);
    return true;
  }
}

/** What stands behind a promise that came straight from a library call. */
type Origin = Member | Finished;

// A constructor that returns its argument lets a subclass add a private field to any object.
// Unlike a WeakMap this costs one store, and unlike a symbol it is invisible.
// oxlint-disable-next-line typescript/no-extraneous-class
class Existing {
  constructor(target: object) {
    return target;
  }
}

class Stamp extends Existing {
  #origin: Origin;

  constructor(promise: Promise<unknown>, origin: Origin) {
    super(promise);
    this.#origin = origin;
  }

  static read(value: object): Origin | undefined {
    return #origin in value ? value.#origin : undefined;
  }
}

/** Marks a new promise as the library's, so that combinators can truly cancel it. */
export function stamp<T>(promise: Promise<T>, origin: Origin): Promise<T> {
  return new Stamp(yieldable(promise), origin) as unknown as Promise<T>;
}

export function originOf(value: object): Origin | undefined {
  return Stamp.read(value);
}
