import {
  badArgument,
  checkDuration,
  checkFunction,
  checkLimit,
  checkOptions,
  needsFunction,
} from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { CancelledError, cancelledError, TimeoutError } from "../core/support/errors.js";
import { cancelAround } from "../core/cancels/added.js";
import { askerOf } from "../core/cancels/asker.js";
import { asCancel } from "../core/cancels/failures.js";
import { completeScope, openScope } from "../core/scopes/operation.js";
import { randomFraction } from "../core/scheduling/random.js";
import { sleep } from "./sleep.js";
import { timeout } from "./timeout.js";

export interface RetryOptions {
  /** The most calls, the first included. The default is 3, and `Infinity` is allowed. */
  attempts?: number | undefined;
  /**
   * The longest first pause, in milliseconds. It doubles each time. The default is 100.
   *
   * A function gives the exact pause after each failure, as from a `Retry-After` header, or
   * `undefined` for the default pause.
   */
  delay?:
    | number
    | ((error: unknown, attempt: number) => number | undefined | PromiseLike<number | undefined>)
    | undefined;
  /** The longest that any pause may be. The default is 30,000, or what `delay` asks for if that is more. */
  maxDelay?: number | undefined;
  /** A `timeout` for each call. One that expires counts as a failure with `TimeoutError`. */
  attemptTimeout?: number | undefined;
  /** Whether a failure is worth another call. By default all are. It is never asked about a cancel. */
  retryIf?: ((error: unknown, attempt: number) => boolean | PromiseLike<boolean>) | undefined;
  /** Called before each pause, with its length. */
  onRetry?: ((error: unknown, attempt: number, delay: number) => unknown) | undefined;
}

function checkRetry(options: RetryOptions): void {
  const times = ["maxDelay", "attemptTimeout"] as const;
  const callbacks = ["retryIf", "onRetry"] as const;
  checkOptions("retry()", options, ["attempts", "delay", ...times, ...callbacks]);
  if (options.attempts !== undefined) checkLimit("retry(): attempts", options.attempts, 1);
  const { delay } = options;
  if (typeof delay === "number") checkDuration("retry(): delay", delay);
  else if (delay !== undefined && typeof delay !== "function") {
    throw badArgument("retry(): delay", "a number of milliseconds or a function", delay);
  }
  for (const name of times) {
    if (options[name] !== undefined) checkDuration(`retry(): ${name}`, options[name]);
  }
  for (const name of callbacks) {
    if (options[name] !== undefined) checkFunction(`retry(): ${name}`, options[name]);
  }
}

/** A time in the past means "now". A bad answer must not hide the `failure` that it was about. */
function askedPause(asked: unknown, failure: unknown, most = Infinity): number | undefined {
  if (asked === undefined) return undefined;
  if (typeof asked === "number" && !Number.isNaN(asked)) return Math.min(Math.max(asked, 0), most);
  const error = badArgument(
    "retry(): delay's result",
    "a number of milliseconds or undefined",
    asked,
  );
  error.cause = failure;
  throw error;
}

/**
 * Calls `fn` with the number of the attempt, from 1, until it succeeds. Each pause is a random time
 * between half of its longest and all of it. The last failure is thrown as it is.
 *
 * If cancelled, makes no further call, whatever error `fn` made of the cancel.
 * @example
 * const prices = await retry(() => loadPrices(), { attempts: 5, attemptTimeout: 2000 });
 */
export function retry<T>(
  fn: (attempt: number) => T | PromiseLike<T>,
  options: RetryOptions = {},
): Promise<T> {
  if (typeof fn !== "function") throw needsFunction("retry", fn);
  checkRetry(options);
  const { attempts = 3, attemptTimeout, retryIf, onRetry } = options;
  const delay = typeof options.delay === "number" ? options.delay : 100;
  const delayFor = typeof options.delay === "function" ? options.delay : undefined;
  const { maxDelay = Math.max(delay, 30_000) } = options;
  let attempt = 1;
  const scope = openScope({ describe: () => `retry, attempt ${attempt}` });
  const call = (): T | PromiseLike<T> => fn(attempt);
  /** The cancel that has reached this call, even if `fn` or a callback has swallowed it. */
  const cancel = (): CancelledError | undefined =>
    currentScope().takeCancel() ??
    (scope.outerCancels > 0 ? (cancelAround(scope) ?? cancelledError()) : undefined);
  const stopIfCancelled = (failure?: unknown): void => {
    const error = cancel();
    if (error !== undefined) throw failure === undefined ? error : asCancel(error, failure);
  };
  /** An attempt has timed out without stopping, and so may still take effect. */
  let runsOn = false;
  const tryAll = async (): Promise<T> => {
    for (let longest = Math.min(delay, maxDelay); ; longest = Math.min(2 * longest, maxDelay)) {
      stopIfCancelled();
      try {
        return await (attemptTimeout === undefined ? call() : timeout(attemptTimeout, call));
      } catch (error) {
        if (error instanceof CancelledError) throw error;
        runsOn ||= error instanceof TimeoutError && !error.stopped;
        stopIfCancelled(error);
        if (attempt >= attempts || (retryIf && !(await retryIf(error, attempt)))) throw error;
        const asked =
          delayFor && askedPause(await delayFor(error, attempt), error, options.maxDelay);
        const pause = asked ?? Math.ceil(longest * (1 - randomFraction(scope.loop) / 2));
        await onRetry?.(error, attempt, pause);
        stopIfCancelled();
        await sleep(pause);
        attempt++;
      }
    }
  };
  return completeScope(scope, async () => {
    try {
      return await tryAll();
    } catch (error) {
      if (runsOn && error instanceof CancelledError) askerOf(error).runsOn = true;
      if (runsOn && error instanceof TimeoutError) error.runningOn();
      throw error;
    }
  });
}
