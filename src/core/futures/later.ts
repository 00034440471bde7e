import { Deque } from "../support/deque.js";
import type { ReadonlyFuture, Watcher } from "./future.js";
import type { Loop } from "../scheduling/loop.js";

/** A watcher that calls `callback` on a later turn, in the place that a done callback would have. */
export function later(loop: Loop, callback: (future: ReadonlyFuture<unknown>) => void): Watcher {
  return new Later(loop, callback);
}

/** It stands in the ready queue once for each future, so a crowd of them allocates nothing. */
class Later {
  readonly #loop: Loop;
  readonly #callback: (future: ReadonlyFuture<unknown>) => void;
  readonly #done = new Deque<ReadonlyFuture<unknown>>();

  constructor(loop: Loop, callback: (future: ReadonlyFuture<unknown>) => void) {
    this.#loop = loop;
    this.#callback = callback;
  }

  get passesFailureOn(): true {
    return true;
  }

  futureDone(future: ReadonlyFuture<unknown>): void {
    this.#done.push(future);
    this.#loop.schedule(this);
  }

  run(): boolean {
    this.#callback(this.#done.shift());
    return false;
  }
}
