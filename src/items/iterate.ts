import type { Loop } from "../core/scheduling/loop.js";
import { discardOf, type DiscardOptions } from "../core/scopes/discard.js";
import { checkDuration } from "../core/support/arguments.js";
import { TimeoutError } from "../core/support/errors.js";
import { checkSource, type ItemOf, type Items, type Source } from "../tasks/items.js";
import { Alarm } from "./alarm.js";
import { ItemStream } from "./item-stream.js";
import { type Closed, type Drop, type Offer, Reader } from "./reader.js";
import { readerOf } from "./sources.js";

export interface IterateOptions<T = unknown> extends DiscardOptions<T> {
  /** The longest wait for one item, in milliseconds. Time that you spend between steps does not count. */
  idleTimeout?: number | undefined;
}

/** Adds up the waits for one item, which heartbeats may have cut into pieces. */
class IdleLimit<T> extends Reader<T> {
  readonly #source: Reader<T>;
  readonly #limit: number;
  readonly #loop: () => Loop;
  readonly #alarm = new Alarm(() => ((this.#expired = true), this.onChange()));
  #left: number;
  /** When the present wait will have used up what is left. */
  #end: number | undefined;
  #expired = false;

  constructor(source: Reader<T>, limit: number, loop: () => Loop) {
    super();
    this.#source = source;
    this.#left = this.#limit = limit;
    this.#loop = loop;
    source.onChange = () => this.onChange();
  }

  poll(): Offer {
    const offer = this.#source.poll();
    if (offer === "failure") this.error = this.#source.error;
    if (offer !== "nothing") return offer;
    if (this.#expired) {
      this.error ??= new TimeoutError(`No item came for ${this.#limit} ms`);
      return "failure";
    }
    const loop = this.#loop();
    this.#alarm.set(loop, (this.#end ??= loop.clock.now() + this.#left));
    return "nothing";
  }

  take(): T {
    this.#alarm.clear();
    this.#end = undefined;
    this.#left = this.#limit;
    this.#expired = false;
    return this.#source.take();
  }

  override get timed(): boolean {
    return true;
  }

  override pause(): void {
    if (this.#end !== undefined) this.#left = this.#end - this.#loop().clock.now();
    this.#end = undefined;
    this.#alarm.clear();
    this.#source.pause();
  }

  close(drop: Drop<T>, closed: Closed): void {
    this.#alarm.clear();
    this.#source.close(drop, closed);
  }

  override scopes(): object[] {
    return this.#source.scopes();
  }

  describe(): string {
    return this.#source.describe();
  }
}

/**
 * Makes each step through `source` a library wait, even while the source is idle.
 *
 * If a `next()` is cancelled, its item goes to the next call. Leaving a `for await` in any way closes the
 * source, and an item that had been read goes to `discard`.
 * @throws {TimeoutError} No item came within `idleTimeout`. The source is closed.
 * @example
 * for await (const chunk of iterate(socket, { idleTimeout: 30_000 })) save(chunk);
 */
export function iterate<S extends Source<unknown>>(
  source: S,
  options?: IterateOptions<ItemOf<S>>,
): Items<ItemOf<S>> {
  checkSource("iterate(): source", source);
  const discard = discardOf("iterate()", options, ["idleTimeout", "discard"]);
  const limit = options?.idleTimeout;
  if (limit !== undefined) checkDuration("iterate(): idleTimeout", limit);
  return new ItemStream("iterate", discard, (loop) => {
    const reader = readerOf(source as Source<ItemOf<S>>, loop);
    return limit === undefined ? reader : new IdleLimit(reader, limit, loop);
  });
}
