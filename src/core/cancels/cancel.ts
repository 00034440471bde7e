import type { CancelledError } from "../support/errors.js";
import { addedPoints, askerOf, isSpared } from "./asker.js";

/**
 * - `passing`: only a scope around this one has been cancelled.
 * - `pending`: the next wait throws it.
 * - `held`: it was pending when cleanup began, and is pending again when that ends.
 * - `thrown`: the program has had it, or the future that it waits for has.
 * - `withdrawn`: taken back, or its scope has ended.
 */
type State = "passing" | "pending" | "held" | "thrown" | "withdrawn";

export const cancelCounts = {
  /**
   * Counts what can put a scope under a pending cancel. While it stands still, a scope that was
   * clear is clear, so a wait need not look through thousands of nested scopes.
   */
  changes: 0,
  /** Counts the scopes that ended under a standing cancel, to tell what began before from what began after. */
  endings: 0,
};

export function noteChange(): void {
  cancelCounts.changes = (cancelCounts.changes + 1) & 0x3fff_ffff;
}

/** What few cancels need. The others share one, which keeps the cancel of a crowd small. */
class Rare {
  /** Once the cancel is permanent, how many waits have been tried since; otherwise -1. */
  strikes = -1;
  /** The blocks of cleanup that hold it. */
  holders: Set<object> | undefined = undefined;
  abort: Aborted | undefined = undefined;
  /** How many shutdowns have taken it, and will throw it at their end. */
  pauses = 0;
  /** The count of `endings` at its scope's end. */
  endedAt = 0;
}

const USUAL = new Rare();

/** All that a scope knows of its cancel. It is made when the first one reaches the scope. */
export class Cancel {
  #state: State = "passing";
  #error: CancelledError | undefined = undefined;
  /** What added points throw, also after a wait has thrown it. */
  #standing: CancelledError | undefined = undefined;
  #asked = 0;
  #inherited = 0;
  #rare: Rare = USUAL;

  private own(): Rare {
    return this.#rare === USUAL ? (this.#rare = new Rare()) : this.#rare;
  }

  private forgetAbort(): void {
    if (this.#rare.abort !== undefined) this.#rare.abort = undefined;
  }

  /** The latest error, whatever has become of it. */
  get error(): CancelledError | undefined {
    return this.#error;
  }

  get pending(): CancelledError | undefined {
    return this.#state === "pending" ? this.#error : undefined;
  }

  /** Pending, now or once cleanup has ended. */
  get undelivered(): CancelledError | undefined {
    return this.#state === "pending" || this.#state === "held" ? this.#error : undefined;
  }

  get thrown(): boolean {
    return this.#state === "thrown";
  }

  get standing(): CancelledError | undefined {
    return this.#standing;
  }

  /** Cancels asked of this scope and not withdrawn. */
  get asked(): number {
    return this.#asked;
  }

  /** Cancels that came from scopes around this one. They must survive it. */
  get inherited(): number {
    return this.#inherited;
  }

  get permanent(): boolean {
    return this.#rare.strikes >= 0;
  }

  get paused(): boolean {
    return this.#rare.pauses > 0;
  }

  get abort(): Aborted | undefined {
    return this.#rare.abort;
  }

  /** What an added point throws, in a function that began when `endings` stood at `since`. */
  due(since: number): CancelledError | undefined {
    const { undelivered } = this;
    if (undelivered !== undefined && !isSpared(undelivered)) return undelivered;
    if (this.#rare.pauses > 0) return undefined;
    // A branch that outlives its scope, as after `Promise.all`, must still stop. New work need not.
    if (this.#rare.endedAt !== 0 && since >= this.#rare.endedAt) return undefined;
    return isSpared(this.#standing) ? undefined : this.#standing;
  }

  /** Returns true for the first cancel that is asked of the scope. */
  ask(error: CancelledError): boolean {
    if (this.#standing === undefined || !isSpared(error)) this.#standing = error;
    return this.#asked++ === 0;
  }

  inherit(): void {
    this.#inherited++;
  }

  makePending(error: CancelledError): void {
    // A stranger's cancel must not hide the program's own.
    if (this.undelivered === undefined || !isSpared(error)) this.#error = error;
    this.#state = "pending";
    this.#rare.holders?.clear();
    noteChange();
  }

  makePermanent(): void {
    this.own().strikes = Math.max(this.#rare.strikes, 0);
  }

  /** Counts a wait that is tried under a permanent cancel. */
  strike(): number {
    return ++this.own().strikes;
  }

  take(): void {
    if (this.#rare.strikes < 0 && this.undelivered !== undefined) this.#state = "thrown";
  }

  /** Returns false if there is nothing to hold. */
  hold(holder: object): boolean {
    if (this.undelivered === undefined || this.#rare.strikes >= 0) return false;
    this.#state = "held";
    (this.own().holders ??= new Set()).add(holder);
    return true;
  }

  /** Returns true if the cancel is now pending again. */
  letGo(holder: object): boolean {
    if (this.#state !== "held" || !this.#rare.holders!.delete(holder)) return false;
    if (this.#rare.holders!.size === 0) this.makePending(this.#error!);
    return this.pending !== undefined;
  }

  /** Until the function that it gives is called, a cancel that has been thrown does not stand. */
  pause(): () => void {
    this.own().pauses++;
    return () => {
      this.#rare.pauses--;
    };
  }

  /** The program has dealt with it on purpose, so added points let it go on. */
  decline(): void {
    if (addedPoints.exist && this.#standing !== undefined) askerOf(this.#standing).declined = true;
    this.#standing = undefined;
  }

  /** Takes back one cancel. Gives the error, if that was the last and nothing has thrown it. */
  withdraw(): CancelledError | undefined {
    this.decline();
    if (--this.#asked > 0) return undefined;
    this.forgetAbort();
    const error = this.#rare.strikes < 0 ? this.undelivered : undefined;
    if (this.#rare.strikes < 0) this.#state = "withdrawn";
    return error;
  }

  /** A scope around this one has taken back a cancel. */
  disinherit(withdrawn: CancelledError | undefined): void {
    if (this.#inherited > 0) this.#inherited--;
    if (this.#inherited + this.#asked === 0) this.forgetAbort();
    if (withdrawn !== undefined && this.undelivered === withdrawn) this.#state = "withdrawn";
  }

  /** `error` has aborted work in the scope, which may now fail of it. */
  noteAbort(error: CancelledError, heard: boolean): void {
    this.own().abort = { error, heard: heard || this.#rare.abort?.heard === true };
  }

  /** The scope is parted from the one that `outer` belongs to, whose cancel must still stand here. */
  takeOver(outer: Cancel): void {
    if (this.#standing !== undefined || outer.#standing === undefined) return;
    this.#standing = outer.#standing;
    this.own().endedAt = ++cancelCounts.endings;
  }

  end(): void {
    if (this.undelivered !== undefined) this.#state = "withdrawn";
    if (addedPoints.exist && this.#standing !== undefined)
      this.own().endedAt ||= ++cancelCounts.endings;
  }
}

/** A cancel that has aborted a signal. */
export interface Aborted {
  readonly error: CancelledError;
  /** Something was listening, or is known to act on it. */
  readonly heard: boolean;
}
