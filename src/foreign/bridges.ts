import {
  badArgument,
  checkFunction,
  isThenable,
  needsFunction,
} from "../core/support/arguments.js";
import { shareSignal } from "../core/support/host.js";
import { currentLoop, currentScope, scopeStorage } from "../core/scheduling/current.js";
import { discardOf, type DiscardOptions } from "../core/scopes/discard.js";
import { waitOn } from "../core/futures/future.js";
import { JOIN, join } from "../core/waits/join.js";
import { Abort, Signals } from "../core/aborts/scope-signals.js";
import { throwCancel } from "../core/waits/wait.js";
import { discardLateValue, discardValue, toFuture } from "../tasks/work.js";
import { waitAbortable } from "./abortable.js";

/**
 * Gives an AbortSignal that aborts when a cancel reaches the current task or timeout. When that ends
 * normally, the one around it takes over. Outside every task and timeout it never aborts.
 *
 * The abort does not use the cancel up. Once the cancel has been thrown, a call gives a fresh signal.
 * @example
 * await client.send(command, { abortSignal: currentSignal() });
 */
export function currentSignal(): AbortSignal {
  const scope = currentScope();
  if (scope.parent === undefined) return new AbortController().signal;
  const { signal } = Signals.of(scope).current();
  // All the calls of one scope share it, so many listeners are no sign of a leak.
  shareSignal(signal);
  return signal;
}

/**
 * Throws the pending cancel, if there is one, which then counts as delivered.
 *
 * @example
 * throwIfCancelled();
 * await client.query("COMMIT");
 */
export function throwIfCancelled(): void {
  const cancel = currentScope().takeCancel();
  if (cancel !== undefined) throw cancel;
}

/**
 * Calls `fn` with an AbortSignal, and waits for its result.
 *
 * If cancelled, aborts the signal and keeps waiting. If `fn` was listening, any failure of it then
 * becomes `CancelledError`. A value is returned with the cancel still pending, or goes to `discard`.
 * @example
 * const reply = await withSignal((signal) => openai.responses.create(request, { signal }));
 */
export function withSignal<T>(
  fn: (signal: AbortSignal) => T | PromiseLike<T>,
  options?: DiscardOptions<NoInfer<T>>,
): Promise<T> {
  if (typeof fn !== "function") throw needsFunction("withSignal", fn);
  const discard = discardOf("withSignal()", options);
  const abort = new Abort();
  return waitAbortable({ label: "withSignal()", abort, discard, start: () => fn(abort.signal) });
}

/**
 * Waits for a foreign promise in a way that a cancel can interrupt. Given a function, it starts
 * nothing when a cancel is pending.
 *
 * If cancelled, only stops waiting: the work goes on, its value goes to `discard`, and its failure
 * is not reported.
 * @example
 * const client = await interruptible(() => pool.connect(), { discard: (late) => late.release() });
 */
export function interruptible<T>(
  work: PromiseLike<T> | (() => T | PromiseLike<T>),
  options?: DiscardOptions<NoInfer<T>>,
): Promise<T> {
  if (typeof work !== "function" && !isThenable(work)) {
    throw badArgument("interruptible(): work", "a function or a promise", work);
  }
  const discard = discardOf("interruptible()", options);
  const scope = currentScope();
  if (!isThenable(work) && scope.pendingCancel() !== undefined) return throwCancel(scope);
  const future = toFuture(currentLoop(), isThenable(work) ? work : thenableOf(work));
  if (discard === undefined) return join(future as never);
  discardLateValue(future, discard);
  return waitOn(future, {
    ...JOIN,
    // A value that comes with a cancel could still be lost above, where nobody can release it.
    prevails: () => future.state === "failed",
    abandon(wait) {
      future.unwatch(wait);
      discardValue(future, "interruptible()", discard);
    },
  });
}

/** Unlike `promiseOf`, it leaves a future as it is, so that a cancel can reach it. */
function thenableOf(fn: () => unknown): PromiseLike<unknown> {
  try {
    const result = fn();
    return isThenable(result) ? result : Promise.resolve(result);
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * Calls `fn` in no task, on the same loop, so that no cancel of the caller reaches what it starts.
 * Use it to start things that outlive the task, such as a timer that refreshes a cache.
 */
export function outsideTask<T>(fn: () => T): T {
  checkFunction("outsideTask(): fn", fn);
  return scopeStorage.run(currentScope().loop.root, fn);
}
