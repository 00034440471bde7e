import type { AddedPoint } from "../cancels/added.js";
import { addedPoints, askerOf } from "../cancels/asker.js";
import { monitor } from "../futures/channels.js";
import { CancelledError } from "../support/errors.js";
import { noop } from "../support/host.js";
import { Finished, stamp } from "./origin.js";
import type { Member, Scope, ScopeWait } from "../scopes/scope.js";
import type { Entry } from "../scheduling/timers.js";

/** Returned by {@link WaitKind.take} when the wait has parked again. */
export const AGAIN: unique symbol = Symbol("again");

/**
 * What a parked wait does about a cancel.
 * - `withdraw`: stop waiting, and throw it on the next turn.
 * - `forwarded`: keep waiting. What it waits for has taken over the cancel.
 * - `defer`: keep waiting, and throw it when woken.
 */
type Reaction = "withdraw" | "forwarded" | "defer";

/** The behaviour shared by all waits of one kind. `D` is what a single wait knows. */
export interface WaitKind<T, D> {
  /** The wait in plain words, for the task tree. */
  describe(data: D): string;
  /** On the wait's turn: takes the item, permit or bytes. */
  take(wait: Wait<T, D>): T | typeof AGAIN;
  /** A cancel reached the wait while it was parked. The default is to withdraw. */
  interrupt?(wait: Wait<T, D>, error: CancelledError): Reaction;
  /** On the wait's turn, in place of `take`: tidies up, and passes the wake-up on if it was `woken`. */
  abandon?(wait: Wait<T, D>, woken: boolean): void;
  /** True if the outcome has happened and must be delivered. The cancel then stays pending. */
  prevails?(data: D): boolean;
  /** The future, or set of futures, that this wait depends on, for finding cycles. */
  blocker?(data: D): object | undefined;
  /** True if the work has had the cancel, and nothing makes it stop. */
  unreachable?(data: D): boolean;
  /** For a wait that the program did not write. Its maker has thrown any cancel that was due. */
  point?(data: D): AddedPoint | undefined;
  /** The scope that the wait stands in for, which no cancel reaches. */
  shelters?(data: D): Scope;
  /** The wait is on real I/O, so a virtual clock must stand still. */
  readonly outside?: boolean;
  /** The wait belongs to the library's own cleanup, which a permanent cancel must let finish. */
  readonly cleanup?: boolean;
}

/** A line that a wait stands in. */
export interface Line {
  withdrawn(wait: Wait): void;
  leave(wait: Wait): void;
}

/** Waits tried under a permanent cancel before the body is given up on. */
const MOST_STRIKES = 100;

// Filled by `capture`, so that making a promise needs no closure.
let capturedResolve: (value: never) => void = noop;
let capturedReject: (error: unknown) => void = noop;

function capture(resolve: (value: never) => void, reject: (error: unknown) => void): void {
  capturedResolve = resolve;
  capturedReject = reject;
}

/**
 * The one way to block. Make a wait, hand it to whatever will call `wake`, and return `begin()`.
 *
 * Waking has two steps: `wake` only marks the wait ready, and on its turn it either throws a
 * cancel or takes what it waited for. So a cancelled wait has taken nothing.
 */
export class Wait<T = unknown, D = unknown> implements ScopeWait, Entry {
  // No method is `#private`, which would add a field to each of a million instances.

  parent: Scope | undefined = undefined;
  previous: Member | undefined = undefined;
  next: Member | undefined = undefined;
  line: Line | undefined = undefined;
  ahead: Wait | undefined = undefined;
  behind: Wait | undefined = undefined;
  state: "parked" | "woken" | "withdrawn" | "done" = "parked";
  cancel: CancelledError | undefined = undefined;
  readonly kind: WaitKind<T, D>;
  data: D;
  /** When the wait began, for the task tree. */
  readonly since: number;
  readonly #promise: Promise<T>;
  #resolve: (value: never) => void;
  #reject: (error: unknown) => void;

  constructor(scope: Scope, kind: WaitKind<T, D>, data: D) {
    this.kind = kind;
    this.data = data;
    this.since = scope.loop.roughTime();
    this.#promise = new Promise<T>(capture);
    this.#resolve = capturedResolve;
    this.#reject = capturedReject;
    if (kind.outside === true) scope.loop.outside++;
    scope.add(this);
    monitor.current?.began(this);
  }

  get added(): boolean {
    return this.kind.point?.(this.data) !== undefined;
  }

  /** Applies any pending cancel, and gives the promise for the caller. */
  begin(): Promise<T> {
    this.parent!.loop.observer?.waitBegan(this);
    const error = this.parent!.pendingCancel();
    if (error !== undefined && !this.added) this.beginCancelled(error);
    return stamp(this.#promise, this);
  }

  /** Like {@link begin}, for a call that has happened already and only delays its result. */
  beginFinished(finished: Finished): Promise<T> {
    this.parent!.loop.observer?.waitBegan(this);
    this.wake();
    return stamp(this.#promise, finished);
  }

  wake(): void {
    if (this.state !== "parked") return;
    this.state = "woken";
    this.parent!.loop.schedule(this);
  }

  /** Like {@link wake}, from one of Node's events. An idle loop gives the wait its turn at once. */
  wakeNow(): void {
    if (this.state !== "parked") return;
    this.state = "woken";
    this.parent!.loop.runSoonest(this);
  }

  /**
   * For a wait that only stands in for a foreign promise: it ends as that would have, with no turn of
   * the loop. One that a cancel has reached takes its turn as usual.
   */
  resolveNow(): void {
    if (this.state !== "parked" || this.cancel !== undefined) return this.wake();
    this.run();
  }

  interrupt(error: CancelledError): void {
    const point = this.kind.point?.(this.data);
    if (point !== undefined && point.due(this.parent) === undefined)
      return this.parent!.reviewStall();
    if (this.react(error)) this.parent!.takeCancel();
  }

  /** Gives the error to throw for `error`, which has reached this wait, and counts it as delivered. */
  takeCancel(error: CancelledError): CancelledError {
    const scope = this.parent!;
    const point = this.kind.point?.(this.data);
    if (point !== undefined) return point.take(scope) ?? error;
    return scope.takeCancel() ?? (addedPoints.loader ? scope.takeHeld(error) : error);
  }

  revoke(error: CancelledError): void {
    if (this.cancel === error && this.state !== "withdrawn") this.cancel = undefined;
  }

  run(): boolean {
    this.line?.leave(this);
    if (this.cancel !== undefined && this.kind.prevails?.(this.data) !== true) {
      const error = this.takeCancel(this.cancel);
      this.kind.abandon?.(this, this.state === "woken");
      this.fail(error, true);
      return true;
    }
    try {
      const value = this.kind.take(this);
      if (value === AGAIN) {
        this.state = "parked";
        return false;
      }
      this.end();
      this.#resolve(value as never);
    } catch (error) {
      this.fail(error, error instanceof CancelledError);
    }
    if (this.cancel !== undefined) this.parent!.reviewStall();
    return true;
  }

  /** Returns true if the cancel was forwarded, and so counts as delivered. */
  private react(error: CancelledError): boolean {
    if (this.state === "parked") {
      const reaction = this.kind.interrupt?.(this, error) ?? "withdraw";
      if (reaction === "forwarded") return true;
      if (reaction === "withdraw") {
        this.state = "withdrawn";
        this.line?.withdrawn(this);
        this.parent!.loop.schedule(this);
      }
    }
    this.cancel = error;
    return false;
  }

  private beginCancelled(error: CancelledError): void {
    const scope = this.parent!;
    const permanent = permanentAround(scope);
    if (permanent !== undefined) {
      if (this.kind.cleanup === true) return;
      const strikes = permanent.cancelled!.strike();
      if (strikes > MOST_STRIKES) this.#resolve = this.#reject = noop;
      if (strikes === MOST_STRIKES + 1) reportSpinning(permanent);
    }
    if (!this.react(error)) return;
    // The cancel stays pending for the rest of this turn, to reach the waits made beside this one.
    scope.loop.afterTurn({
      run() {
        if (scope.pendingCancel() === error) scope.takeCancel();
        return false;
      },
    });
  }

  private end(): void {
    const scope = this.parent!;
    this.state = "done";
    scope.remove(this);
    if (this.kind.outside === true) scope.loop.backInside();
  }

  private fail(error: unknown, cancelled: boolean): void {
    this.end();
    if (cancelled) this.#promise.catch(noop);
    if (cancelled) monitor.current?.cancelThrown(this, error as CancelledError);
    if (cancelled && addedPoints.loader) askerOf(error as CancelledError).thrown = true;
    this.#reject(error);
  }
}

/** The nearest scope whose cancel is permanent. */
export function permanentAround(scope: Scope): Scope | undefined {
  // Such a cancel is always pending.
  let at: Scope | undefined = scope.pendingCancel() && scope;
  while (at !== undefined && at.cancelled?.permanent !== true) at = at.parent;
  return at;
}

function reportSpinning(scope: Scope): void {
  scope.loop.reports.failure({
    message:
      `${scope.owner?.describe()} swallowed its cancel ${MOST_STRIKES} times and will not be ` +
      "resumed again. Call rethrowIfCancelled(error) first in each catch block.",
    ...scope.owner?.subjects?.(),
  });
}

const NEXT_TURN: WaitKind<unknown, unknown> = {
  describe: () => "its next turn",
  take: (wait) => wait.data,
};

/** Gives `value` on the scope's next turn, or throws its cancel there. */
export function nextTurn<T>(scope: Scope, value: T): Promise<T> {
  const wait = new Wait(scope, NEXT_TURN as WaitKind<T, T>, value);
  wait.wake();
  return wait.begin();
}

/** For a call that would not block, in a scope with a pending cancel: throws that cancel. */
export function throwCancel(scope: Scope): Promise<never> {
  return new Wait(scope, NEXT_TURN as WaitKind<never, unknown>, undefined).begin();
}

const OVER_BUDGET: WaitKind<unknown, unknown> = { ...NEXT_TURN, prevails: () => true };

/**
 * The result of a call that has finished without blocking. It comes in the same turn unless the
 * turn's budget is spent. `undo` lets `race` give back what a losing call took.
 */
export function finished<T>(scope: Scope, value: T, undo?: (value: T) => void): Promise<T> {
  const origin = new Finished(scope.loop, value, undo);
  if (scope.loop.observer?.callFinished(value) === true || scope.loop.spend()) {
    return new Wait(scope, OVER_BUDGET as WaitKind<T, T>, value).beginFinished(origin);
  }
  // Promise.resolve would hand back a promise item itself, which is not ours to stamp.
  const promise = value instanceof Promise ? value.then() : Promise.resolve(value);
  return stamp(promise as Promise<T>, origin);
}

/** For a call that takes nothing and need not block: gives `value`, or throws a pending cancel. */
export function checkpoint<T>(scope: Scope, value: T): Promise<T> {
  return scope.pendingCancel() === undefined ? finished(scope, value) : throwCancel(scope);
}
