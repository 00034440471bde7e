import { checkTime } from "../core/support/arguments.js";
import { currentLoop, currentScope } from "../core/scheduling/current.js";
import { TimeoutError } from "../core/support/errors.js";
import { join } from "../core/waits/join.js";
import { operation } from "../core/scopes/operation.js";
import { Finished, originOf } from "../core/waits/origin.js";
import { monitor } from "../core/futures/channels.js";
import { createTask, type Startable } from "../core/futures/task.js";
import type { TimeoutOptions } from "./deadline.js";
import { deadlineIn, timeoutOptions } from "./timeout.js";
import { wait } from "./wait.js";
import {
  adoptedFuture,
  callBehind,
  checkWork,
  discardLateValue,
  isStartable,
  toFuture,
  type Work,
} from "./work.js";

/**
 * Waits for `work`, and cancels it after `ms` milliseconds. `null` means no limit. A function is
 * not called at all if `ms` is 0 or less.
 *
 * Loses nothing: if the work finishes as the deadline or a cancel arrives, its value is returned,
 * and an outer cancel stays pending. For a foreign promise it only stops waiting, and a late
 * value goes to `discard`.
 * @throws {TimeoutError} The deadline stopped the work.
 * @example
 * const item = await waitFor(queue.get(), 100);
 */
export function waitFor<T>(
  work: Work<T>,
  ms: number | null,
  options?: TimeoutOptions<NoInfer<T>>,
): Promise<T> {
  checkWork("waitFor(): work", work);
  if (ms !== null) checkTime("waitFor(): ms", ms);
  const checked = timeoutOptions("waitFor()", options);
  if (isStartable(work) && ms !== null && ms <= 0)
    return operation(() => tooLate(work as Startable<T>));
  if (originOf(work) instanceof Finished) return work as Promise<T>;
  const deadline = deadlineIn(ms, checked);
  if (isStartable(work)) {
    return deadline.start(() => (typeof work === "function" ? work() : work) as PromiseLike<T>);
  }
  const call = adoptedFuture(work) === undefined ? callBehind(work) : undefined;
  if (call?.parent!.loop === currentScope().loop) {
    deadline.scope.adopt(call);
    return deadline.follow(() => work as PromiseLike<T>);
  }
  return deadline.follow(() => {
    const future = toFuture(currentLoop(), work);
    discardLateValue(future, checked.discard);
    return join(future);
  });
}

/** Cancels the work before its first step. Going through a task takes as many turns as in asyncio. */
async function tooLate<T>(work: Startable<T>): Promise<T> {
  const task = createTask(work);
  task.cancel();
  await wait([task]);
  if (!task.cancelled) return task.result();
  const error = new TimeoutError("Timed out before it started");
  monitor.current?.timedOut(currentScope(), error);
  throw error;
}
