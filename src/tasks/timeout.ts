import { checkDuration, checkOptions, checkTime, needsFunction } from "../core/arguments.js";
import { currentScope } from "../core/current.js";
import { CancelledError, cancelledError, InvalidStateError, TimeoutError } from "../core/errors.js";
import { PRINT } from "../core/host.js";
import { openScope, runInScope, ScopePromise } from "../core/operation.js";
import type { Scope } from "../core/scope.js";
import { taskOf } from "../core/task.js";
import { Timer } from "../core/timers.js";

export interface TimeoutOptions {
  /**
   * How long to wait for the body after the deadline, in milliseconds, before leaving it behind.
   * By default a body that got its cancel is awaited, and one in a foreign promise is not.
   * `Infinity` never leaves a body behind.
   */
  grace?: number | undefined;
}

export type TimeoutBody<T> = (deadline: Deadline) => T | PromiseLike<T>;

/** The deadline of a running `timeout`, given to its body. */
export class Deadline {
  /** @internal */
  readonly scope: Scope = openScope(this);
  readonly #result = new ScopePromise<unknown>(this.scope);
  readonly #grace: number | undefined;
  /** The length asked for, if it was given as one, for messages. */
  #length: number | undefined;
  #when: number | null = null;
  #timer: Timer | undefined = undefined;
  /** Names the caller's task, once the caller has gone on without the body. */
  #leftBy: string | undefined = undefined;

  /** @internal */
  constructor(when: number | null, length: number | undefined, grace: number | undefined) {
    this.#grace = grace;
    this.#length = length;
    this.#set(when, length !== undefined && length > 0);
  }

  /** The deadline on the clock of `loop.time()`, or `null` for none. */
  get when(): number | null {
    return this.#when;
  }

  get expired(): boolean {
    return this.scope.cancels > 0;
  }

  /**
   * Moves the deadline. `null` removes it.
   * @throws {InvalidStateError} It has expired, or the body has ended.
   */
  reschedule(when: number | null): void {
    if (when !== null) checkTime("reschedule(): when", when);
    if (this.expired || this.scope.state === "ended") {
      const state = this.expired ? "expired" : "ended";
      throw new InvalidStateError(`reschedule() cannot move a timeout that has ${state}.`);
    }
    this.#length = undefined;
    this.#clear();
    this.#set(when, false);
  }

  /** @internal */
  start<T>(body: TimeoutBody<T>): Promise<T> {
    runInScope(
      this.scope,
      () => body(this),
      (value) => this.#returned(value),
      (error) => this.#threw(error),
    );
    return this.#result.promise as Promise<T>;
  }

  #set(when: number | null, knownToBeAhead: boolean): void {
    this.#when = when;
    if (when === null || when === Infinity) return;
    const { loop } = this.scope;
    this.#timer = new Timer<Deadline>(when, Deadline.#expire, this);
    if (knownToBeAhead || when > loop.clock.now()) loop.addTimer(this.#timer);
    else loop.schedule(this.#timer);
  }

  #clear(): void {
    if (this.#timer !== undefined) this.scope.loop.cancelTimer(this.#timer);
    this.#timer = undefined;
  }

  static #expire(this: void, deadline: Deadline): boolean {
    const { scope } = deadline;
    const grace = deadline.#grace;
    deadline.#timer = undefined;
    scope.cancel(cancelledError("The timeout expired"));
    if (grace !== undefined && grace !== Infinity) {
      deadline.#timer = new Timer(scope.loop.clock.now() + grace, Deadline.#endGrace, deadline);
      scope.loop.addTimer(deadline.#timer);
    }
    return false;
  }

  static #endGrace(this: void, deadline: Deadline): boolean {
    deadline.#leaveBehind();
    deadline.scope.doom(cancelledError("The timeout's grace is over"));
    return true;
  }

  /** @internal */
  stalled(): void {
    const undelivered = this.expired && this.scope.pending !== undefined;
    if (undelivered && this.#grace === undefined && this.#leftBy === undefined) this.#leaveBehind();
  }

  #leaveBehind(): void {
    const { scope } = this;
    this.#leftBy = taskOf(scope)?.describe() ?? "code outside any task";
    // The caller is about to be told, so an outer cancel that the body never took is delivered.
    const outer = scope.parent!.takeCancel();
    const error = outer ?? (scope.outerCancels > 0 ? cancelledError() : this.#timeoutError());
    scope.detach();
    this.#result.reject(error);
  }

  #returned(value: unknown): void {
    this.scope.loop.observer?.ending(this.scope, true);
    this.#clear();
    this.scope.end();
    this.#result.resolve(value);
  }

  #threw(error: unknown): void {
    const cancelled = error instanceof CancelledError;
    this.#clear();
    this.scope.end();
    if (this.#leftBy === undefined) {
      const own = cancelled && this.expired && this.scope.outerCancels === 0;
      this.#result.reject(own ? this.#timeoutError(error) : error);
    } else if (!cancelled) {
      this.scope.loop.reports.failure({ message: `${this.describe()} failed`, exception: error });
    }
  }

  #timeoutError(cause?: CancelledError): TimeoutError {
    const message = this.#length === undefined ? "Timed out" : `Timed out after ${this.#length} ms`;
    return new TimeoutError(message, cause && { cause });
  }

  /** @internal */
  describe(): string {
    const name = this.#length === undefined ? "timeout" : `timeout(${this.#length})`;
    if (this.#leftBy !== undefined) return `the body of ${name}, left behind by ${this.#leftBy}`;
    if (this.expired) return `${name}, expired`;
    if (this.#timer === undefined) return `${name}, no deadline`;
    return `${name}, ${Math.max(0, Math.ceil(this.#timer.when - this.scope.loop.clock.now()))} ms left`;
  }

  /** @internal */
  [PRINT](): string {
    return `<Deadline ${this.scope.state === "ended" && !this.expired ? "ended" : this.describe()}>`;
  }
}

export function checkGrace(call: string, options: TimeoutOptions | undefined): number | undefined {
  if (options === undefined) return undefined;
  checkOptions(call, options, ["grace"]);
  if (options.grace !== undefined) checkDuration(`${call}: grace`, options.grace);
  return options.grace;
}

export function deadlineIn(ms: number | null, grace: number | undefined): Deadline {
  if (ms === null) return new Deadline(null, undefined, grace);
  return new Deadline(currentScope().loop.clock.now() + ms, ms, grace);
}

/**
 * Runs `body` now, and cancels it after `ms` milliseconds. `null` means no limit.
 *
 * The body's cleanup has finished when the error is thrown, unless the body sat in a foreign
 * promise: then it is left behind with its cancel pending. A cancel from outside stays a cancel.
 * @throws {TimeoutError} The deadline stopped the body.
 * @example
 * const line = await timeout(2000, async () => parse(await reader.readLine()));
 */
export function timeout<T>(
  ms: number | null,
  body: TimeoutBody<T>,
  options?: TimeoutOptions,
): Promise<T> {
  if (ms !== null) checkTime("timeout(): ms", ms);
  if (typeof body !== "function") throw needsFunction("timeout", body, "ms, ");
  return deadlineIn(ms, checkGrace("timeout()", options)).start(body);
}

/** Like {@link timeout}, with a deadline on the clock of `loop.time()`. */
export function timeoutAt<T>(
  when: number | null,
  body: TimeoutBody<T>,
  options?: TimeoutOptions,
): Promise<T> {
  if (when !== null) checkTime("timeoutAt(): when", when);
  if (typeof body !== "function") throw needsFunction("timeoutAt", body, "when, ");
  return new Deadline(when, undefined, checkGrace("timeoutAt()", options)).start(body);
}
