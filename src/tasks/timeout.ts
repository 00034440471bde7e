import { checkDuration, checkTime, needsFunction } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { discardOf, type DiscardOptions, drop } from "../core/scopes/discard.js";
import {
  CancelledError,
  cancelledError,
  InvalidStateError,
  TimeoutError,
} from "../core/support/errors.js";
import { ExceptionGroup } from "../core/support/exception-group.js";
import { asCancel, heardCancels, isAbortError } from "../core/aborts/heard.js";
import { PRINT } from "../core/support/host.js";
import { openScope, runInScope, ScopePromise } from "../core/scopes/operation.js";
import type { Scope } from "../core/scopes/scope.js";
import { resumeAborts } from "../core/aborts/scope-signals.js";
import { type Task, taskOf } from "../core/futures/task.js";
import { Timer } from "../core/scheduling/timers.js";

export interface TimeoutOptions<T = unknown> extends DiscardOptions<T> {
  /**
   * How long to wait for the body after the deadline, in milliseconds, before leaving it behind.
   * By default a body that got its cancel is awaited, and one in a foreign promise is not.
   * `Infinity` never leaves a body behind.
   */
  grace?: number | undefined;
}

export type TimeoutBody<T> = (deadline: Deadline) => T | PromiseLike<T>;

/** How long a body whose abort was heard gets to unwind, in milliseconds, before it is left behind. */
const UNWINDING = 50;

const NO_OPTIONS: TimeoutOptions<never> = {};

/** The deadline of a running `timeout`, given to its body. */
export class Deadline {
  /** @internal */
  readonly scope: Scope = openScope(this);
  readonly #result = new ScopePromise<unknown>(this.scope);
  readonly #options: TimeoutOptions<never>;
  /** Its own cancel, once it has expired. */
  #cancel: CancelledError | undefined = undefined;
  /** The length asked for, if it was given as one, for messages. */
  #length: number | undefined;
  #when: number | null = null;
  #timer: Timer | undefined = undefined;
  /** Set once the caller has gone on without the body. */
  #leftBy: { task?: Task } | undefined = undefined;

  /** @internal */
  constructor(when: number | null, length: number | undefined, options: TimeoutOptions<never>) {
    this.#options = options;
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
    const { grace } = deadline.#options;
    deadline.#timer = undefined;
    scope.cancel((deadline.#cancel = cancelledError("The timeout expired")));
    if (grace !== undefined && grace !== Infinity) {
      deadline.#timer = new Timer(scope.loop.clock.now() + grace, Deadline.#endGrace, deadline);
      scope.loop.addTimer(deadline.#timer);
    }
    // A listener of an aborted signal is the program's code.
    return deadline.#heard;
  }

  get #heard(): boolean {
    return this.#cancel !== undefined && heardCancels.has(this.#cancel);
  }

  static #endGrace(this: void, deadline: Deadline): boolean {
    deadline.#leaveBehind();
    deadline.scope.doom(cancelledError("The timeout's grace is over"));
    return true;
  }

  /** @internal */
  stalled(): void {
    const undelivered = this.expired && this.scope.pending !== undefined;
    if (!undelivered || this.#options.grace !== undefined || this.#leftBy !== undefined) return;
    const { loop } = this.scope;
    if (this.#heard && this.#timer === undefined) {
      this.#timer = new Timer(loop.clock.now() + UNWINDING, Deadline.#lookAgain, this);
      loop.addTimer(this.#timer);
    } else if (this.#timer === undefined || this.#timer.index < 0) {
      this.#leaveBehind();
    }
  }

  static #lookAgain(this: void, { scope }: Deadline): boolean {
    scope.reviewStall();
    return false;
  }

  #leaveBehind(): void {
    const { scope } = this;
    scope.loop.observer?.leavingBehind(scope);
    const task = taskOf(scope);
    this.#leftBy = task === undefined ? {} : { task };
    const error = this.#stopError();
    resumeAborts(scope.parent);
    scope.detach();
    this.#result.reject(error);
  }

  /** The caller is about to be told, so an outer cancel that the body never took is delivered. */
  #stopError(): Error {
    const { parent, outerCancels } = this.scope;
    return parent!.takeCancel() ?? (outerCancels > 0 ? cancelledError() : this.#timeoutError());
  }

  #returned(value: unknown): void {
    const { scope } = this;
    const { discard } = this.#options;
    const left = this.#leftBy !== undefined;
    // After a heard abort the value may be cut off. With an outer cancel pending it could be lost
    // above, where nobody can release it.
    const refused =
      left || this.#heard || (discard !== undefined && scope.parent!.pendingCancel() !== undefined);
    scope.loop.observer?.ending(scope, left || !refused);
    const error = refused && !left ? this.#stopError() : undefined;
    if (!refused && scope.outerCancels === 0) scope.signals?.forgive();
    this.#clear();
    scope.end();
    if (!refused) return this.#result.resolve(value);
    drop(scope.loop, this.describe(), value, discard);
    if (error !== undefined) this.#result.reject(error);
  }

  /** While its cancel is undelivered, a body may fail of a cut-off answer or of an aborted signal. */
  #explain(failure: unknown): unknown {
    const { scope } = this;
    if (this.#cancel === undefined || scope.pending === undefined) return scope.explain(failure);
    const caused = this.#heard || (this.#leftBy !== undefined && isAbortError(failure));
    if (!caused || failure instanceof ExceptionGroup) return scope.explain(failure);
    return asCancel(scope.takeCancel()!, failure);
  }

  #threw(failure: unknown): void {
    const error = this.#explain(failure);
    const cancelled = error instanceof CancelledError;
    this.#clear();
    this.scope.end();
    if (this.#leftBy === undefined) {
      const own = cancelled && this.expired && this.scope.outerCancels === 0;
      this.#result.reject(own ? this.#timeoutError(error) : error);
    } else if (!cancelled) {
      this.scope.loop.reports.failure({
        message: `${this.describe()} failed`,
        exception: error,
        ...this.#leftBy,
      });
    }
  }

  #timeoutError(cause?: CancelledError): TimeoutError {
    const message = this.#length === undefined ? "Timed out" : `Timed out after ${this.#length} ms`;
    return new TimeoutError(message, cause && { cause });
  }

  /** @internal */
  subjects(): { task?: Task } {
    return this.#leftBy ?? {};
  }

  /** @internal */
  describe(): string {
    const name = this.#length === undefined ? "timeout" : `timeout(${this.#length})`;
    if (this.#leftBy !== undefined)
      return `the body of ${name}, left behind by ${this.#leftBy.task?.describe() ?? "code outside any task"}`;
    if (this.expired) return `${name}, expired`;
    if (this.#timer === undefined) return `${name}, no deadline`;
    return `${name}, ${Math.max(0, Math.ceil(this.#timer.when - this.scope.loop.clock.now()))} ms left`;
  }

  /** @internal */
  [PRINT](): string {
    return `<Deadline ${this.scope.state === "ended" && !this.expired ? "ended" : this.describe()}>`;
  }
}

export function timeoutOptions(
  call: string,
  options: TimeoutOptions<never> | undefined,
): TimeoutOptions<never> {
  if (options === undefined) return NO_OPTIONS;
  const discard = discardOf(call, options, ["grace", "discard"]);
  if (options.grace !== undefined) checkDuration(`${call}: grace`, options.grace);
  return { grace: options.grace, discard };
}

export function deadlineIn(ms: number | null, options: TimeoutOptions<never>): Deadline {
  if (ms === null) return new Deadline(null, undefined, options);
  return new Deadline(currentScope().loop.clock.now() + ms, ms, options);
}

/**
 * Runs `body` now, and cancels it after `ms` milliseconds. `null` means no limit.
 *
 * The body's cleanup has finished when the error is thrown, unless the body sat in a foreign
 * promise: then it is left behind with its cancel pending. A cancel from outside stays a cancel.
 * A value that comes too late, or after an abort that may have cut it off, goes to `discard`.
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
