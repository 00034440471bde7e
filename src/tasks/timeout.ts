import { checkDuration, checkSignal, checkTime, needsFunction } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { discardOf } from "../core/scopes/discard.js";
import type { Scope } from "../core/scopes/scope.js";
import { callerOf } from "../core/futures/task.js";
import { Deadline, type TimeoutBody, type TimeoutOptions } from "./deadline.js";

const NO_OPTIONS: TimeoutOptions<never> = {};

export function timeoutOptions(
  call: string,
  options: TimeoutOptions<never> | undefined,
): TimeoutOptions<never> {
  if (options === undefined) return NO_OPTIONS;
  const discard = discardOf(call, options, ["grace", "discard", "signal"]);
  if (options.grace !== undefined) checkDuration(`${call}: grace`, options.grace);
  if (options.signal !== undefined) checkSignal(`${call}: signal`, options.signal);
  return { grace: options.grace, discard, signal: options.signal };
}

export function deadlineIn(ms: number | null, options: TimeoutOptions<never>): Deadline {
  if (ms === null) return new Deadline(null, undefined, options);
  return new Deadline(currentScope().loop.clock.now() + ms, ms, options);
}

/**
 * Runs `body` now, and cancels it after `ms` milliseconds. `null` means no limit.
 *
 * The body's cleanup has finished when the error is thrown, unless the body sat in a foreign
 * promise: then it is left behind with its cancel pending, and the error's `stopped` is false. A
 * cancel from outside stays a cancel. A value that comes too late, or that the cancel may have cut
 * off, goes to `discard`.
 * @throws {TimeoutError} The deadline stopped the body.
 * @example
 * const line = await timeout(2000, async () => parse(await reader.readLine()));
 */
export function timeout<T>(
  ms: number | null,
  body: TimeoutBody<T>,
  options?: TimeoutOptions<NoInfer<T>>,
): Promise<T> {
  if (ms !== null) checkTime("timeout(): ms", ms);
  if (typeof body !== "function") throw needsFunction("timeout", body, "ms, ");
  return deadlineIn(ms, timeoutOptions("timeout()", options)).start(body);
}

/** Like {@link timeout}, with a deadline on the clock of `loop.time()`. */
export function timeoutAt<T>(
  when: number | null,
  body: TimeoutBody<T>,
  options?: TimeoutOptions<NoInfer<T>>,
): Promise<T> {
  if (when !== null) checkTime("timeoutAt(): when", when);
  if (typeof body !== "function") throw needsFunction("timeoutAt", body, "when, ");
  return new Deadline(when, undefined, timeoutOptions("timeoutAt()", options)).start(body);
}

/**
 * Gives the milliseconds to the nearest deadline around the caller, or `Infinity`. It sees through
 * groups and combinators, but not out of `uninterruptible` or a task from `createTask`.
 *
 * @example
 * await client.query(`SET statement_timeout = ${Math.ceil(Math.min(timeLeft(), 30_000))}`);
 */
export function timeLeft(): number {
  const scope = currentScope();
  let nearest = Infinity;
  for (let at: Scope | undefined = scope; at !== undefined; at = callerOf(at)) {
    const { owner } = at;
    if (owner instanceof Deadline) nearest = Math.min(nearest, owner.when ?? Infinity);
  }
  return Math.max(0, nearest - scope.loop.clock.now());
}
