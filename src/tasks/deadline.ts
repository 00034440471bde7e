import { cancelOnAbort } from "../core/aborts/cancel-on-abort.js";
import { resumeAborts } from "../core/aborts/scope-signals.js";
import { isFromOutside, onlySparedAround } from "../core/cancels/added.js";
import { addedPoints, askerOf, knownAsker } from "../core/cancels/asker.js";
import { reachOf } from "../core/cancels/reach.js";
import { monitor } from "../core/futures/channels.js";
import { type Task, taskOf } from "../core/futures/task.js";
import { PATIENCE } from "../core/scheduling/overdue.js";
import { Timer } from "../core/scheduling/timers.js";
import { type DiscardOptions, drop } from "../core/scopes/discard.js";
import { openScope, runInScope, ScopePromise } from "../core/scopes/operation.js";
import type { Scope } from "../core/scopes/scope.js";
import { checkTime } from "../core/support/arguments.js";
import {
  CancelledError,
  cancelledError,
  InvalidStateError,
  TimeoutError,
} from "../core/support/errors.js";
import { PRINT } from "../core/support/host.js";
import { throwCancel } from "../core/waits/wait.js";

export interface TimeoutOptions<T = unknown> extends DiscardOptions<T> {
  /**
   * How long to wait for the body after the deadline, in milliseconds, before leaving it behind.
   * By default a body that got its cancel is awaited, and one in a foreign promise is not. Tasks
   * and cleanup that sit in foreign promises are awaited for 5 s.
   * `Infinity` never leaves a body behind.
   */
  grace?: number | undefined;
  /** Stops the body early when aborted, as the deadline would. The call then throws `CancelledError`. */
  signal?: AbortSignal | undefined;
}

export type TimeoutBody<T> = (deadline: Deadline) => T | PromiseLike<T>;

/** How long a body that is on its way out of foreign code gets to return, in milliseconds. */
const UNWINDING = 50;
/** Once its patience is over, a timeout looks this often whether a cancel can still reach its body. */
const LOOK_AGAIN = 1000;

/** The deadline of a running `timeout`, given to its body. */
export class Deadline {
  /** @internal */
  readonly scope: Scope = openScope(this);
  readonly #result = new ScopePromise<unknown>(this.scope);
  readonly #options: TimeoutOptions<never>;
  /** Its own cancel, once it has expired or its signal has aborted. */
  #cancel: CancelledError | undefined = undefined;
  #aborted = false;
  #stopListening: (() => void) | undefined = undefined;
  /** The length asked for, if it was given as one, for messages. */
  #length: number | undefined;
  #when: number | null = null;
  /** For the deadline. After that, for the grace or the end of its patience. */
  #timer: Timer | undefined = undefined;
  #unwinding: Timer | undefined = undefined;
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
    return this.scope.cancels > 0 && !this.#aborted;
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
    if (this.#aborted) return;
    this.#length = undefined;
    this.#clear();
    this.#set(when, false);
  }

  /** @internal */
  start<T>(body: TimeoutBody<T>): Promise<T> {
    const tooLate = this.#options.signal?.aborted === true;
    return this.follow(tooLate ? () => throwCancel(this.scope) : body);
  }

  /** @internal Like {@link start}, for a body that only waits for work that has begun. */
  follow<T>(body: TimeoutBody<T>): Promise<T> {
    const { signal } = this.#options;
    if (signal !== undefined)
      this.#stopListening = cancelOnAbort(signal, (error) => this.#abort(error));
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
    deadline.#timer = undefined;
    deadline.#stop(cancelledError("The timeout expired"));
    // A listener of an aborted signal is the program's code.
    return deadline.#heard;
  }

  #abort(error: CancelledError): void {
    if (this.#cancel !== undefined) return;
    this.#aborted = true;
    this.#clear();
    this.#stop(error);
  }

  #stop(error: CancelledError): void {
    const { grace } = this.#options;
    if (grace === undefined && addedPoints.loader) {
      askerOf(error).onThrownAgain = () => this.#unwind(Deadline.#leaveIfSwallowed);
    }
    this.scope.cancel((this.#cancel = error));
    if (grace === undefined) this.#timer = this.#after(PATIENCE, Deadline.#leaveIfOutOfReach);
    else if (grace !== Infinity) this.#timer = this.#after(grace, Deadline.#endGrace);
  }

  #after(ms: number, fire: (deadline: Deadline) => boolean, background = false): Timer {
    const { loop } = this.scope;
    const timer = new Timer(loop.clock.now() + ms, fire, this);
    timer.background = background;
    if (!loop.closed) loop.addTimer(timer);
    return timer;
  }

  get #waiting(): boolean {
    return this.#leftBy === undefined && this.scope.state !== "ended";
  }

  #unwind(then: (deadline: Deadline) => boolean): void {
    if (!this.#waiting || (this.#unwinding !== undefined && this.#unwinding.index >= 0)) return;
    this.#unwinding = this.#after(UNWINDING, then);
  }

  get #heard(): boolean {
    return knownAsker(this.#cancel)?.heard === true;
  }

  /** The cancel was thrown, here or in a task, and the code went on as if it had not been. */
  get #swallowed(): boolean {
    const asker = knownAsker(this.#cancel);
    const cancel = this.scope.cancelled;
    if (asker === undefined || cancel?.standing === undefined) return false;
    return asker.swallowed || (cancel.thrown && asker.thrown && !asker.declined);
  }

  static #endGrace(this: void, deadline: Deadline): boolean {
    deadline.#leaveBehind();
    deadline.scope.cancelForGood(cancelledError("The timeout's grace is over"));
    return true;
  }

  static #leaveIfOutOfReach(this: void, deadline: Deadline): boolean {
    const reach = reachOf(deadline.scope);
    if (reach === "none") deadline.#leaveBehind();
    else
      deadline.#timer = deadline.#after(LOOK_AGAIN, Deadline.#leaveIfOutOfReach, reach === "all");
    return true;
  }

  static #leaveIfSwallowed(this: void, deadline: Deadline): boolean {
    const cleaningUp = askerOf(deadline.#cancel!).cleanups > 0;
    if (deadline.#waiting && !cleaningUp && reachOf(deadline.scope) === "none")
      deadline.#leaveBehind();
    return true;
  }

  /** @internal */
  stalled(): void {
    const undelivered = this.scope.cancels > 0 && this.scope.cancelled!.pending !== undefined;
    if (!undelivered || this.#options.grace !== undefined || this.#leftBy !== undefined) return;
    const asker = knownAsker(this.#cancel);
    if (asker?.outrun === true) {
      asker.outrun = false;
      if (this.#unwinding !== undefined) this.scope.loop.cancelTimer(this.#unwinding);
      this.#unwind(Deadline.#lookAgain);
    } else if (this.#heard && this.#unwinding === undefined) this.#unwind(Deadline.#lookAgain);
    else if (this.#unwinding === undefined || this.#unwinding.index < 0) this.#leaveBehind();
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
    if (error instanceof CancelledError) {
      askerOf(error).runsOn = true;
      // Once the scope is detached, nothing shows whose cancel this was.
      monitor.current?.cancelThrown(scope, error);
    }
    this.#stopWatching();
    resumeAborts(scope.parent);
    scope.detach();
    this.#result.reject(error);
  }

  /** The caller is about to be told, so an outer cancel that the body never took is delivered. */
  #stopError(): Error {
    const { parent, outerCancels } = this.scope;
    if (this.#cancel !== undefined && onlySparedAround(parent)) return this.#ownError();
    return parent!.takeCancel() ?? (outerCancels > 0 ? cancelledError() : this.#ownError());
  }

  #stopWatching(): void {
    this.#clear();
    if (this.#unwinding !== undefined) this.scope.loop.cancelTimer(this.#unwinding);
    this.#stopListening?.();
  }

  #returned(value: unknown): void {
    const { scope } = this;
    const { discard } = this.#options;
    const left = this.#leftBy !== undefined;
    // After a heard abort or a swallowed cancel the value may be cut off. With an outer cancel
    // pending it could be lost above, where nobody can release it.
    const refused =
      left ||
      (this.#cancel !== undefined && (this.#heard || this.#swallowed)) ||
      (discard !== undefined && scope.parent!.pendingCancel() !== undefined);
    scope.loop.observer?.ending(scope, left || !refused);
    const error = refused && !left ? this.#stopError() : undefined;
    if (!refused && scope.outerCancels === 0) scope.signals?.dropAbort();
    this.#stopWatching();
    scope.end();
    if (!refused) return this.#result.resolve(value);
    drop(scope.loop, this.describe(), value, discard);
    if (error !== undefined) this.#result.reject(error);
  }

  #threw(failure: unknown): void {
    const { scope } = this;
    // While its cancel is undelivered, a body may fail of a cut-off answer or of an aborted signal.
    const exposed = this.#heard || this.#leftBy !== undefined;
    if (exposed && scope.pending !== undefined) scope.noteAbort(scope.pending, this.#heard);
    const error = scope.explain(failure);
    const cancelled = error instanceof CancelledError;
    const own = cancelled && scope.cancels > 0 && !isFromOutside(scope, error);
    this.#stopWatching();
    scope.end();
    if (this.#leftBy === undefined) {
      this.#result.reject(own ? this.#ownError(error) : error);
    } else if (!cancelled) {
      scope.loop.reports.failure({
        message: `${this.describe()} failed`,
        exception: error,
        ...this.#leftBy,
      });
    }
  }

  #ownError(cause?: CancelledError): Error {
    if (this.#aborted) return this.#cancel!;
    const message = this.#length === undefined ? "Timed out" : `Timed out after ${this.#length} ms`;
    const error = new TimeoutError(message, cause && { cause });
    const runsOn = this.#leftBy !== undefined || knownAsker(this.#cancel)?.runsOn === true;
    if (runsOn) error.runningOn();
    monitor.current?.timedOut(this.scope, error);
    return error;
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
    if (this.#aborted) return `${name}, aborted`;
    if (this.expired) return `${name}, expired`;
    if (this.#timer === undefined) return `${name}, no deadline`;
    return `${name}, ${Math.max(0, Math.ceil(this.#timer.when - this.scope.loop.clock.now()))} ms left`;
  }

  /** @internal */
  [PRINT](): string {
    return `<Deadline ${this.scope.state === "ended" && !this.expired ? "ended" : this.describe()}>`;
  }
}
