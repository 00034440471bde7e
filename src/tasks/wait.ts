import {
  badArgument,
  checkOptions,
  checkTime,
  outOfRange,
  toArray,
} from "../core/support/arguments.js";
import { currentScope, loopForFutures } from "../core/scheduling/current.js";
import { ReadonlyFuture, type Watcher } from "../core/futures/future.js";
import { later } from "../core/futures/later.js";
import type { Startable, Task } from "../core/futures/task.js";
import { Timer } from "../core/scheduling/timers.js";
import { Wait, type WaitKind } from "../core/waits/wait.js";
import { wakeWait } from "./sleep.js";
import { isStartable, type ResultOf, toFutures, type Work } from "./work.js";
import { askerOf } from "../core/cancels/asker.js";

export const FIRST_COMPLETED = "FIRST_COMPLETED";
export const FIRST_EXCEPTION = "FIRST_EXCEPTION";
export const ALL_COMPLETED = "ALL_COMPLETED";

export interface WaitOptions {
  /** Return after this many milliseconds with what is done by then. Nothing is cancelled. */
  timeout?: number | null | undefined;
  returnWhen?: typeof FIRST_COMPLETED | typeof FIRST_EXCEPTION | typeof ALL_COMPLETED | undefined;
}

export interface WaitResult<F> {
  done: Set<F>;
  pending: Set<F>;
}

interface Watch {
  readonly futures: Set<ReadonlyFuture<unknown>>;
  readonly watcher: Watcher;
  timer: Timer | undefined;
}

function stopWatching({ data, parent }: Wait<unknown, Watch>): void {
  if (data.timer !== undefined) parent!.loop.cancelTimer(data.timer);
  for (const future of data.futures) future.unwatch(data.watcher);
}

const WAIT: WaitKind<WaitResult<unknown>, Watch> = {
  describe: ({ futures }) => `wait() on ${futures.size} future${futures.size === 1 ? "" : "s"}`,
  blocker: ({ futures }) => futures,
  abandon(parked) {
    stopWatching(parked);
    if ([...parked.data.futures].some(({ done }) => !done)) askerOf(parked.cancel!).runsOn = true;
  },
  take(parked) {
    stopWatching(parked);
    const result: WaitResult<unknown> = { done: new Set(), pending: new Set() };
    for (const future of parked.data.futures)
      (future.done ? result.done : result.pending).add(future);
    return result;
  },
};

/**
 * Waits until `futures` are done as `returnWhen` says, and sorts them into two sets. It neither
 * throws their errors nor a `TimeoutError`. A function or coroutine is started, and its task is in the sets.
 *
 * If cancelled, the futures keep running.
 * @example
 * const { done, pending } = await wait(tasks, { returnWhen: FIRST_COMPLETED });
 */
export function wait<F extends ReadonlyFuture<unknown>>(
  futures: Iterable<F>,
  options?: WaitOptions,
): Promise<WaitResult<F>>;
export function wait<W extends ReadonlyFuture<unknown> | Startable<unknown>>(
  futures: Iterable<W>,
  options?: WaitOptions,
): Promise<WaitResult<W extends ReadonlyFuture<unknown> ? W : Task<ResultOf<W>>>>;
export function wait(futures: Iterable<Work>, options?: WaitOptions): Promise<WaitResult<unknown>> {
  const list = toArray("wait(): futures", futures);
  const { timeout = null, returnWhen = ALL_COMPLETED } = checkWait(list, options);
  const all = new Set(toFutures(loopForFutures(), list));
  const scope = currentScope();
  const { loop } = scope;
  let remaining = all.size;
  const watcher = later(loop, (future) => {
    const failed = returnWhen === FIRST_EXCEPTION && future.state === "failed";
    if (--remaining === 0 || returnWhen === FIRST_COMPLETED || failed) parked.wake();
  });
  const parked = new Wait<WaitResult<unknown>, Watch>(scope, WAIT, {
    futures: all,
    watcher,
    timer: undefined,
  });
  if (timeout !== null && timeout !== Infinity) {
    parked.data.timer = new Timer<Wait>(loop.clock.now() + timeout, wakeWait, parked);
    loop.addTimer(parked.data.timer);
  }
  for (const future of all) future.watch(watcher);
  return parked.begin();
}

function checkWait(futures: unknown[], options: WaitOptions = {}): WaitOptions {
  if (futures.length === 0) throw outOfRange("wait(): futures", "at least one Future", []);
  for (const future of futures) {
    if (!(future instanceof ReadonlyFuture || isStartable(future))) {
      throw badArgument(
        "wait(): each of futures",
        "a Task, a Future or a function (for a promise, see ensureFuture)",
        future,
      );
    }
  }
  checkOptions("wait()", options, ["timeout", "returnWhen"]);
  checkTime("wait(): timeout", options.timeout ?? 0);
  const choices = [FIRST_COMPLETED, FIRST_EXCEPTION, ALL_COMPLETED];
  if (!choices.includes(options.returnWhen ?? ALL_COMPLETED)) {
    throw outOfRange("wait(): returnWhen", `one of ${choices.join(", ")}`, options.returnWhen);
  }
  return options;
}
