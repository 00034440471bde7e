import { loopForFutures } from "../core/scheduling/current.js";
import { Future, type ReadonlyFuture } from "../core/futures/future.js";
import { later } from "../core/futures/later.js";
import type { Loop } from "../core/scheduling/loop.js";
import { checkWork, privateFuture, stopWatching, type Work } from "./work.js";
import { askerOf } from "../core/cancels/asker.js";
import type { CancelledError } from "../core/support/errors.js";

class Shield<T> extends Future<T> {
  readonly #inner: ReadonlyFuture<T>;
  /** The work at the bottom of any number of shields. */
  readonly #work: ReadonlyFuture<unknown>;

  constructor(loop: Loop, inner: ReadonlyFuture<T>) {
    super(loop);
    this.#inner = inner;
    this.#work = inner instanceof Shield ? inner.#work : inner;
    if (inner.done) {
      this.#innerDone();
      return;
    }
    loop.observer?.shielded(inner);
    const watcher = later(loop, () => this.#innerDone());
    inner.watch(watcher);
    this.watch({ futureDone: () => stopWatching([inner], watcher) });
  }

  /** After a cancel, the inner failure is left unretrieved, and so is reported. */
  #innerDone(): void {
    if (!this.done) this.copyOutcome(this.#inner);
  }

  override cancelWith(error: CancelledError): boolean {
    if (!this.done && !this.#work.done) askerOf(error).runsOn = true;
    return super.cancelWith(error);
  }

  override blockers(): Iterable<object> {
    return [this.#inner];
  }

  override describe(): string {
    return `${this.#work.describe()}, shielded`;
  }
}

/**
 * Gives a Future for `work` whose cancel does not reach the work.
 *
 * If cancelled, the caller gets `CancelledError` at once and the work goes on. Pass a function: a
 * call that has been made may have met a pending cancel, and an async one is in the caller's scope.
 * @example
 * await shield(() => saveOrder(order));
 */
export function shield<T>(work: Work<T>): Future<T> {
  checkWork("shield(): work", work);
  const loop = loopForFutures();
  return new Shield(loop, privateFuture(loop, work));
}
