import type { CancelledError } from "../support/errors.js";
import type { Loop } from "../scheduling/loop.js";
import type { Failure } from "../scheduling/reports.js";

/** A wait, as its scope sees it. */
export interface ScopeWait {
  parent: Scope | undefined;
  previous: Member | undefined;
  next: Member | undefined;
  /** The cancel that has reached this wait, if any. */
  cancel: CancelledError | undefined;
  interrupt(error: CancelledError): void;
  /** Takes back a cancel that the wait has not acted on yet. */
  revoke(error: CancelledError): void;
}

export type Member = Scope | ScopeWait;

/** What opened a scope: a task, a timeout, a group or a library call of several steps. */
export interface ScopeOwner {
  /** @internal */
  describe(): string;
  /** @internal What stands for it in a report to the exception handler. */
  subjects?(): Partial<Failure>;
  /** @internal A cancel is pending, and the scope has no wait that could take it. */
  stalled?(): void;
  /** @internal For a scope that is sheltered from cancels: the wait that holds its place. */
  readonly standIn?: ScopeWait;
}

/** The AbortSignals that a scope has given out. */
export interface ScopeSignals {
  /** A cancel has reached the scope. */
  abort(error: CancelledError): void;
  /** The cancel has been withdrawn, or came too late to matter. */
  forgive(): void;
  /** Gives the cancel in place of a failure of the scope's body that the abort brought about. */
  explain(failure: unknown): unknown;
  /** The scope is ending, and `heir` takes over. */
  passTo(heir: Scope): void;
}

/**
 * - `open`: in use.
 * - `detached`: in use, but nobody waits for it. A loop's root, and bodies left behind.
 * - `ended`: code that still has it belongs to the nearest ancestor that has not ended.
 */
type ScopeState = "open" | "detached" | "ended";

/** Set once a file that the loader has rewritten is running. */
export const cancelWatchers: { loader?: (scope: Scope, error: CancelledError) => void } = {};

/**
 * Counts what can put a scope under a pending cancel. While it stands still, a scope that was clear
 * is clear, so a wait need not look through thousands of nested scopes.
 */
let changes = 0;

function noteChange(): void {
  changes = (changes + 1) & 0x3fff_ffff;
}

/** A region of cancellation. It holds its current waits and child scopes, in the order made. */
export class Scope {
  // No method is `#private`, which would add a field to each of a million instances.

  readonly loop: Loop;
  owner: ScopeOwner | undefined;
  state: ScopeState;
  parent: Scope | undefined = undefined;
  previous: Member | undefined = undefined;
  next: Member | undefined = undefined;
  first: Member | undefined = undefined;
  last: Member | undefined = undefined;
  #pending: CancelledError | undefined = undefined;
  /** The value of `changes` when no cancel was pending here or around it. */
  #clearAt = -1;
  /** Cancels asked of this scope and not withdrawn. */
  cancels = 0;
  /** Cancels that came from scopes around this one. They must survive it. */
  outerCancels = 0;
  /** Once the cancel is permanent, how many waits have been tried since; otherwise -1. */
  strikes = -1;
  // Most scopes never get these two, and so have no room for them.
  declare signals: ScopeSignals | undefined;
  /** With the loader, the place of the latest `await`. */
  declare site: string | undefined;

  constructor(loop: Loop, parent: Scope | undefined, owner: ScopeOwner | undefined) {
    this.loop = loop;
    this.owner = owner;
    this.state = parent === undefined ? "detached" : parent === loop.root ? "open" : parent.state;
    if (this.state === "open") loop.unblocked++;
    if (parent === undefined) return;
    if (parent.pendingCancel() !== undefined) this.outerCancels = 1;
    parent.add(this);
  }

  /** A cancel that no wait has thrown yet. */
  get pending(): CancelledError | undefined {
    return this.#pending;
  }

  set pending(error: CancelledError | undefined) {
    this.#pending = error;
    if (error !== undefined) noteChange();
  }

  // An open scope with nothing in it is running, or sits in a foreign promise: `loop.unblocked`
  // counts those.

  add(member: Member): void {
    const last = this.last;
    member.parent = this;
    member.previous = last;
    this.last = member;
    if (last !== undefined) {
      last.next = member;
    } else {
      this.first = member;
      if (this.state === "open") this.loop.blocked();
    }
  }

  /** Unlinks `member`, which keeps its `parent`. */
  remove(member: Member): void {
    const { previous, next } = member;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    member.previous = member.next = undefined;
    if (this.first === undefined && this.state === "open") this.loop.unblocked++;
  }

  /** Takes over a wait or scope from its present parent. */
  adopt(member: Member): void {
    member.parent!.remove(member);
    this.add(member);
    noteChange();
  }

  /** The member after `member` in a depth-first walk of this scope. */
  following(member: Member): Member | undefined {
    if (member instanceof Scope && member.first !== undefined) return member.first;
    for (let at = member; at !== this; at = at.parent!) if (at.next !== undefined) return at.next;
    return undefined;
  }

  /** `except` is a child scope that is known to have none. */
  hasWaits(except?: Scope): boolean {
    for (let child = this.first; child !== undefined; child = child.next) {
      if (!(child instanceof Scope)) return true;
      if (child === except) continue;
      for (let at = child.first; at !== undefined; at = child.following(at)) {
        if (!(at instanceof Scope)) return true;
      }
    }
    return false;
  }

  /** The outermost scope, from this one outwards, that has a cancel pending. */
  private outermostPending(): Scope | undefined {
    if (this.#clearAt === changes) return undefined;
    let found = this.#pending && this;
    let clear = this.parent;
    for (; clear !== undefined && clear.#clearAt !== changes; clear = clear.parent) {
      if (clear.#pending !== undefined) found = clear as this;
    }
    if (found !== undefined) return found;
    this.#clearAt = changes;
    for (let at = this.parent; at !== clear; at = at!.parent) at!.#clearAt = changes;
    return undefined;
  }

  /** The outermost cancel that is pending here. */
  pendingCancel(): CancelledError | undefined {
    return this.outermostPending()?.pending;
  }

  /** Like {@link pendingCancel}, and counts every cancel pending here as delivered. */
  takeCancel(): CancelledError | undefined {
    const outermost = this.outermostPending();
    if (outermost === undefined) return undefined;
    const error = outermost.#pending;
    if (this.strikes < 0) this.#pending = undefined;
    for (let at = this.parent; at !== outermost.parent; at = at!.parent) {
      if (at!.strikes < 0) at!.#pending = undefined;
    }
    return error;
  }

  cancel(error: CancelledError): void {
    this.loop.observer?.cancelled(this, error);
    if (this.cancels++ === 0) this.loop.overdue.watch(this);
    for (let at = this.first; at !== undefined; at = this.following(at)) {
      if (at instanceof Scope) at.outerCancels++;
    }
    this.deliver(error);
  }

  /** Makes `error` pending, and sends it to every wait in this scope and its child scopes. */
  deliver(error: CancelledError): void {
    this.pending = error;
    cancelWatchers.loader?.(this, error);
    let signals = this.signals && [this.signals];
    if (this.first === undefined) this.reviewStall();
    for (let at = this.first; at !== undefined; at = this.following(at)) {
      if (!(at instanceof Scope)) {
        at.interrupt(error);
        continue;
      }
      if (at.signals !== undefined) (signals ??= []).push(at.signals);
      if (at.first === undefined) {
        // A branch in a foreign promise keeps its own copy, since a sibling may take this one.
        at.pending = error;
        at.reviewStall();
      }
    }
    if (signals !== undefined) for (const each of signals) each.abort(error);
  }

  /** What a failure of the scope's body counts as: itself, or the cancel that brought it about. */
  explain(failure: unknown): unknown {
    return this.signals === undefined ? failure : this.signals.explain(failure);
  }

  /** Withdraws one cancel, and with the last one whatever has not been delivered. */
  uncancel(): void {
    if (this.cancels === 0) return;
    const withdrawn = --this.cancels === 0 && this.strikes < 0 ? this.pending : undefined;
    if (this.cancels === 0) this.loop.overdue.forget(this);
    if (withdrawn !== undefined) this.pending = undefined;
    if (this.cancels === 0) this.signals?.forgive();
    for (let at = this.first; at !== undefined; at = this.following(at)) {
      if (at instanceof Scope) {
        if (at.outerCancels > 0) at.outerCancels--;
        if (at.outerCancels + at.cancels === 0) at.signals?.forgive();
        if (at.pending === withdrawn) at.pending = undefined;
      } else if (withdrawn !== undefined) {
        at.revoke(withdrawn);
      }
    }
  }

  /** Once the running code has had its chance to wait, tells the owners of undeliverable cancels. */
  reviewStall(): void {
    if (this.parent === this.loop.root && this.owner?.stalled === undefined) return;
    this.loop.afterTurn({ run: () => Scope.#reportStall(this) });
  }

  static #reportStall(innermost: Scope): boolean {
    let cancelled = innermost.outermostPending();
    let below: Scope | undefined;
    for (let at: Scope | undefined = innermost; at !== undefined;) {
      const parent: Scope | undefined = at.parent;
      if (at.state !== "ended") {
        if (cancelled === undefined || at.hasWaits(below)) break;
        at.owner?.stalled?.();
        // A timeout that leaves its body behind takes the cancels around it.
        if (at === cancelled || at.parent !== parent)
          cancelled = parent && parent.outermostPending();
      }
      [below, at] = [at, parent];
    }
    return below !== undefined;
  }

  /** Makes the cancel permanent: from now on every wait in the scope throws it. */
  doom(error: CancelledError): void {
    this.strikes = Math.max(this.strikes, 0);
    this.deliver(error);
  }

  /** Moves the scope to the loop's root, where it holds up neither its parent nor a virtual clock. */
  detach(): void {
    this.loop.root.adopt(this);
    this.leaveOpen("detached");
    for (let at = this.first; at !== undefined; at = this.following(at)) {
      if (at instanceof Scope) at.leaveOpen("detached");
    }
  }

  /** Ends the scope. Whatever is still in it passes to the parent. */
  end(): void {
    const parent = this.parent!;
    this.signals?.passTo(parent);
    for (let member = this.first; member !== undefined; member = this.first) {
      // What has been cancelled already must not use up a later cancel of the parent.
      const spent = member instanceof Scope ? this.cancels > 0 : member.cancel !== undefined;
      (spent ? this.loop.root : parent).adopt(member);
    }
    parent.remove(this);
    this.leaveOpen("ended");
    this.owner = undefined;
    this.pending = undefined;
    if (this.cancels > 0) this.loop.overdue.forget(this);
  }

  private leaveOpen(state: ScopeState): void {
    if (this.state === "open" && this.first === undefined) this.loop.blocked();
    this.state = state;
  }
}
