import { rejected } from "../core/waits/yieldable.js";
import { checkOptions, checkTime } from "../core/support/arguments.js";
import { currentLoop, currentScope } from "../core/scheduling/current.js";
import { Deque } from "../core/support/deque.js";
import { TimeoutError } from "../core/support/errors.js";
import type { ReadonlyFuture, Watcher } from "../core/futures/future.js";
import { later } from "../core/futures/later.js";
import { PRINT } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Timer } from "../core/scheduling/timers.js";
import { finished, throwCancel, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import { type ResultOf, stopWatching, toFutures, type Work, workList } from "./work.js";
import { askerOf } from "../core/cancels/asker.js";

/** What `asCompleted` gives. */
export interface Completions<T> {
  /** Gives the Futures as they finish. */
  [Symbol.asyncIterator](): AsyncIterator<ReadonlyFuture<T>, undefined>;
  /** Gives one awaitable for each piece of work: the first that is awaited has the first result. */
  [Symbol.iterator](): Iterator<PromiseLike<T>, undefined>;
}

type Step<T> = IteratorResult<ReadonlyFuture<T>, undefined>;

const dropped = new FinalizationRegistry<Parameters<typeof stopWatching>>((watched) =>
  stopWatching(...watched),
);

class Finishing<T> implements Completions<T> {
  readonly #loop: Loop;
  readonly #pending: Set<ReadonlyFuture<unknown>>;
  readonly #done = new Deque<ReadonlyFuture<T>>();
  readonly #waiters = new WaitQueue();
  readonly #watcher: Watcher;
  readonly #timer: Timer | undefined;
  #timedOut = false;

  static readonly #NEXT: WaitKind<Step<unknown>, Finishing<unknown>> = {
    describe: (self) => `the next of ${self.#pending.size} in asCompleted()`,
    take: (wait) => (wait.data.#canStep ? wait.data.#step() : wait.data.#waiters.rejoin(wait)),
    abandon(wait, woken) {
      if (wait.data.#pending.size > 0) askerOf(wait.cancel!).runsOn = true;
      if (woken) wait.data.#waiters.wakeNext();
    },
  };

  constructor(loop: Loop, futures: ReadonlyFuture<unknown>[], timeout: number) {
    this.#loop = loop;
    this.#pending = new Set(futures);
    this.#watcher = Finishing.#watchWeakly(loop, new WeakRef(this));
    dropped.register(this, [this.#pending, this.#watcher]);
    for (const future of this.#pending) future.watch(this.#watcher);
    if (timeout === Infinity || futures.length === 0) return;
    this.#timer = new Timer(loop.clock.now() + timeout, () => this.#expire(), undefined);
    loop.addTimer(this.#timer);
  }

  /** After a `break`, work that never ends must not keep the iteration alive. */
  static #watchWeakly(loop: Loop, reference: WeakRef<Finishing<unknown>>): Watcher {
    return later(loop, (future) => {
      const self = reference.deref();
      if (self !== undefined) self.#futureDone(future);
    });
  }

  #futureDone(future: ReadonlyFuture<unknown>): void {
    if (this.#timedOut) return;
    this.#pending.delete(future);
    this.#done.push(future as ReadonlyFuture<T>);
    this.#waiters.wakeNext();
    if (this.#pending.size > 0) return;
    this.#waiters.wakeAll();
    if (this.#timer !== undefined) this.#loop.cancelTimer(this.#timer);
  }

  #expire(): boolean {
    this.#timedOut = true;
    stopWatching(this.#pending, this.#watcher);
    this.#waiters.wakeAll();
    return false;
  }

  get #canStep(): boolean {
    return this.#done.size > 0 || this.#pending.size === 0 || this.#timedOut;
  }

  #step(): Step<T> {
    if (this.#done.size > 0) return { done: false, value: this.#done.shift() };
    if (this.#pending.size === 0) return { done: true, value: undefined };
    throw new TimeoutError(
      `asCompleted() timed out with ${this.#pending.size} unfinished`,
    ).runningOn();
  }

  #next(): Promise<Step<T>> {
    const scope = currentScope();
    if (!this.#canStep) return this.#waiters.park(scope, Finishing.#NEXT, this) as Promise<Step<T>>;
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    try {
      return finished(scope, this.#step(), (step) => step.done || this.#done.unshift(step.value));
    } catch (error) {
      return rejected(error);
    }
  }

  [Symbol.asyncIterator](): AsyncIterator<ReadonlyFuture<T>, undefined> {
    return { next: () => this.#next() };
  }

  *[Symbol.iterator](): Iterator<PromiseLike<T>, undefined> {
    for (let left = this.#pending.size + this.#done.size; left > 0; left--) {
      let result: Promise<T> | undefined;
      yield {
        // oxlint-disable-next-line unicorn/no-thenable -- lazy, so that one never awaited takes nothing
        then: (onFulfilled, onRejected) =>
          (result ??= this.#next().then((step) => step.value!.result())).then(
            onFulfilled,
            onRejected,
          ),
      };
    }
  }

  [PRINT](): string {
    return `<Completions done=${this.#done.size} pending=${this.#pending.size}>`;
  }
}

/**
 * Starts all of `works`, and iterates over them in the order that they finish.
 *
 * Neither a cancel, a `break` nor the timeout stops the work. A cancelled step takes nothing.
 * @throws {TimeoutError} From the iteration, when `timeout` passes before all have finished.
 * @example
 * for await (const future of asCompleted(tasks)) console.log(future.result());
 */
export function asCompleted<W extends Work>(
  works: Iterable<W>,
  options?: { timeout?: number | null | undefined },
): Completions<ResultOf<W>> {
  const list = workList("asCompleted()", works);
  checkOptions("asCompleted()", options, ["timeout"]);
  const timeout = options?.timeout ?? Infinity;
  checkTime("asCompleted(): timeout", timeout);
  const loop = currentLoop();
  return new Finishing(loop, toFutures(loop, list), timeout);
}
