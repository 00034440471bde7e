import { Handle } from "../core/scheduling/handle.js";
import type { ReadyQueue } from "../core/scheduling/scheduler.js";
import { type Entry, Timer } from "../core/scheduling/timers.js";
import { Wait } from "../core/waits/wait.js";
import type { Random } from "../core/scheduling/random.js";

interface Queued {
  readonly entry: Entry;
  /** Entries that share any of these stay in order. */
  readonly orders: unknown[];
}

/** Decides which entry runs next. */
export interface Chooser {
  queued?(entry: Entry): void;
  /** `free` has the entries that may run now, oldest first. */
  choose(free: Entry[]): Entry;
}

export function randomChooser(random: Random): Chooser {
  // Of ten steps, how many go to the newest entry. Some races need one task to run far ahead.
  const haste = [0, 0, 5, 9][random(4)]!;
  return { choose: (free) => (random(10) < haste ? free.at(-1)! : free[random(free.length)]!) };
}

/** An entry may overtake at most this many, which bounds the cost of a step. */
const REACH = 32;

/**
 * A ready queue that lets any task fall behind the others, as a slower step would make it. It keeps
 * the order of: what one turn scheduled, the waiters of one lock or queue, callbacks, and timers.
 */
export class ShuffledQueue implements ReadyQueue {
  readonly #urgent: Entry[] = [];
  readonly #queue: Queued[] = [];
  readonly #chooser: Chooser;
  /** Stands for the step that is running. All timers count as one step. */
  #cause: unknown = "start";

  constructor(chooser: Chooser) {
    this.#chooser = chooser;
  }

  get size(): number {
    return this.#urgent.length + this.#queue.length;
  }

  push(entry: Entry): void {
    const orders = [this.#cause];
    if (entry instanceof Timer) orders.push("timers");
    if (entry instanceof Handle) orders.push("callbacks");
    if (entry instanceof Wait && entry.line !== undefined) orders.push(entry.line);
    this.#queue.push({ entry, orders });
    this.#chooser.queued?.(entry);
  }

  unshift(entry: Entry): void {
    this.#urgent.push(entry);
  }

  shift(): Entry {
    if (this.#urgent.length > 0) return this.#urgent.pop()!;
    const passed = new Set<unknown>();
    const free = this.#queue.slice(0, REACH).flatMap(({ entry, orders }) => {
      const blocked = orders.some((order) => passed.has(order));
      for (const order of orders) passed.add(order);
      return blocked ? [] : [entry];
    });
    const entry = this.#chooser.choose(free);
    this.#queue.splice(
      this.#queue.findIndex((queued) => queued.entry === entry),
      1,
    );
    this.#cause = entry instanceof Timer ? "timers" : {};
    return entry;
  }
}
