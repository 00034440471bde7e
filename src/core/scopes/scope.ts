import { addedPoints, isSpared, knownAsker } from "../cancels/asker.js";
import { Cancel, cancelCounts, noteChange } from "../cancels/cancel.js";
import { cancelBehind } from "../cancels/failures.js";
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
  /** It is an added point, which a stranger's cancel may have passed by. */
  readonly added: boolean;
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
  /** @internal For a scope at the root that holds the place of a latent task: makes that task. */
  makeTask?(): unknown;
  /** @internal For a scope that is sheltered from cancels: the wait that holds its place. */
  readonly standIn?: ScopeWait;
}

/** The AbortSignals that a scope has given out. */
export interface ScopeSignals {
  /** A cancel has reached the scope. */
  abort(error: CancelledError): void;
  /** A cancel that had spared the signals of added points no longer does. */
  abortAdded(error: CancelledError): void;
  /** The cancel has been withdrawn, or came too late to matter. */
  dropAbort(): void;
  /** The scope is ending, and `heir` takes over. */
  passTo(heir: Scope): void;
}

/**
 * - `open`: in use.
 * - `detached`: in use, but nobody waits for it. A loop's root, and bodies left behind.
 * - `ended`: code that still has it belongs to the nearest ancestor that has not ended.
 */
type ScopeState = "open" | "detached" | "ended";

function pendingOfProgram(scope: Scope): Scope | undefined {
  let found: Scope | undefined;
  for (let at: Scope | undefined = scope; at !== undefined; at = at.parent) {
    if (at.cancelled?.pending !== undefined && !isSpared(at.pending)) found = at;
  }
  return found;
}

/** A region of cancellation. It holds its current waits and child scopes, in the order made. */
export class Scope {
  // No method is `#private`, which would add a field to each of a million instances.

  readonly loop: Loop;
  owner: ScopeOwner | undefined;
  /** Assigned and not defined, so that a subclass can compute it. */
  declare state: ScopeState;
  parent: Scope | undefined = undefined;
  previous: Member | undefined = undefined;
  next: Member | undefined = undefined;
  first: Member | undefined = undefined;
  last: Member | undefined = undefined;
  /** Made when a cancel first reaches the scope. */
  cancelled: Cancel | undefined = undefined;
  /** The count of `changes` when no cancel was pending here or around it. */
  #clearAt = -1;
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
    if (parent.pendingCancel() !== undefined) this.record().inherit();
    parent.add(this);
  }

  /** This scope's cancel, if no wait has thrown it yet. */
  get pending(): CancelledError | undefined {
    return this.cancelled?.undelivered;
  }

  get cancels(): number {
    return this.cancelled?.asked ?? 0;
  }

  get outerCancels(): number {
    return this.cancelled?.inherited ?? 0;
  }

  protected record(): Cancel {
    return (this.cancelled ??= new Cancel());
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

  /** Moves to the place of `sibling`, which becomes its member. */
  enclose(sibling: Member): void {
    const parent = this.parent!;
    parent.remove(this);
    this.previous = sibling;
    this.next = sibling.next;
    if (sibling.next === undefined) parent.last = this;
    else sibling.next.previous = this;
    sibling.next = this;
    this.adopt(sibling);
  }

  /** The member after `member` in a depth-first walk of this scope. */
  following(member: Member): Member | undefined {
    if (member instanceof Scope && member.first !== undefined) return member.first;
    for (let at = member; at !== this; at = at.parent!) if (at.next !== undefined) return at.next;
    return undefined;
  }

  /** `except` is a child scope that is known to have none. Added points count unless `written`. */
  hasWaits(except?: Scope, written = false): boolean {
    for (let child = this.first; child !== undefined; child = child.next) {
      if (!(child instanceof Scope) && !(written && child.added)) return true;
      if (!(child instanceof Scope) || child === except) continue;
      for (let at = child.first; at !== undefined; at = child.following(at)) {
        if (!(at instanceof Scope) && !(written && at.added)) return true;
      }
    }
    return false;
  }

  /** The outermost scope, from this one outwards, that has a cancel pending. A stranger's comes last. */
  private outermostPending(): Scope | undefined {
    const { changes } = cancelCounts;
    if (this.#clearAt === changes) return undefined;
    let found = this.cancelled?.pending && this;
    let clear = this.parent;
    for (; clear !== undefined && clear.#clearAt !== changes; clear = clear.parent) {
      if (clear.cancelled?.pending !== undefined) found = clear as this;
    }
    if (found !== undefined)
      return isSpared(found.pending) ? (pendingOfProgram(this) ?? found) : found;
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
    const error = outermost.pending;
    if (this.cancelled?.pending !== undefined) this.cancelled.take();
    for (let at = this.parent; at !== outermost.parent; at = at!.parent) {
      if (at!.cancelled?.pending !== undefined) at!.cancelled.take();
    }
    return error;
  }

  /** For a wait that `error` reached before cleanup in another branch began to hold it. */
  takeHeld(error: CancelledError): CancelledError {
    if (this.pending === error) this.cancelled!.take();
    for (let at = this.parent; at !== undefined; at = at.parent) {
      if (at.pending === error) at.cancelled!.take();
    }
    return error;
  }

  cancel(error: CancelledError): void {
    this.loop.observer?.cancelled(this, error);
    const afterStranger = isSpared(this.cancelled?.standing);
    const first = this.record().ask(error);
    if ((first || afterStranger) && !isSpared(error)) this.loop.overdue.watch(this);
    for (let at = this.first; at !== undefined; at = this.following(at)) {
      if (at instanceof Scope) at.record().inherit();
    }
    this.deliver(error);
  }

  /** Cancels a scope that has no task around it, as if it had one: it cannot keep the cancel in. */
  cancelFromOutside(error: CancelledError): void {
    this.record().inherit();
    this.cancel(error);
  }

  /** Makes the cancel permanent: from now on every wait in the scope throws it. */
  cancelForGood(error: CancelledError): void {
    this.record().makePermanent();
    this.deliver(error);
  }

  /** Makes `error` pending, and sends it to every wait in this scope and its child scopes. */
  private deliver(error: CancelledError): void {
    this.record().makePending(error);
    if (addedPoints.exist) {
      addedPoints.onCancel?.();
      knownAsker(error)?.reached(this);
    }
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
        at.record().makePending(error);
        at.reviewStall();
      }
    }
    if (signals !== undefined) for (const each of signals) each.abort(error);
  }

  /** Leaves `error` for the scope's next wait, unless a cancel is waiting for it already. */
  keepPending(error: CancelledError): void {
    if (this.pending === undefined) this.record().makePending(error);
  }

  /** Ends a hold of cleanup. A wait that another branch began meanwhile gets the cancel now. */
  letGo(holder: object): void {
    if (this.cancelled?.letGo(holder) !== true) return;
    const error = this.pending!;
    if (this.first === undefined) this.reviewStall();
    for (let at = this.first; at !== undefined; at = this.following(at)) {
      if (!(at instanceof Scope) && at.cancel === undefined) at.interrupt(error);
    }
  }

  reachAddedPoints(error: CancelledError): void {
    if (this.cancels > 0) this.loop.overdue.watch(this);
    const signals = this.signals ? [this.signals] : [];
    for (let at = this.first; at !== undefined; at = this.following(at)) {
      if (at instanceof Scope) at.signals && signals.push(at.signals);
      else if (at.added && at.cancel === undefined) at.interrupt(error);
    }
    for (const each of signals) each.abortAdded(error);
  }

  /** `error` has aborted work in this scope. If that was `heard`, any failure may come of it. */
  noteAbort(error: CancelledError, heard: boolean): void {
    this.record().noteAbort(error, heard);
  }

  /** What a failure of the scope's body counts as: itself, or the cancel that brought it about. */
  explain(failure: unknown): unknown {
    const cancel = cancelBehind(failure, this.cancelled?.abort);
    if (cancel === undefined || cancel === failure) return failure;
    this.takeCancel();
    return cancel;
  }

  /** Withdraws one cancel, and with the last one whatever has not been delivered. */
  uncancel(): void {
    if (this.cancels === 0) return;
    const withdrawn = this.cancelled!.withdraw();
    if (this.cancels === 0) {
      this.loop.overdue.forget(this);
      this.signals?.dropAbort();
    }
    for (let at = this.first; at !== undefined; at = this.following(at)) {
      if (at instanceof Scope) {
        at.cancelled?.disinherit(withdrawn);
        if (at.outerCancels + at.cancels === 0) at.signals?.dropAbort();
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
        if (cancelled === undefined || at.hasWaits(below, isSpared(cancelled.pending))) break;
        at.owner?.stalled?.();
        // A timeout that leaves its body behind takes the cancels around it.
        if (at === cancelled || at.parent !== parent)
          cancelled = parent && parent.outermostPending();
      }
      [below, at] = [at, parent];
    }
    return below !== undefined;
  }

  /** Moves the scope to the loop's root, where it holds up neither its parent nor a virtual clock. */
  detach(): void {
    this.loop.root.adopt(this);
    this.leaveOpen("detached");
    for (let at = this.first; at !== undefined; at = this.following(at)) {
      if (at instanceof Scope) at.leaveOpen("detached");
    }
  }

  /** For a scope beside the tasks, which someone waits for only now and then. */
  setAwaited(awaited: boolean): void {
    if (!awaited) return this.leaveOpen("detached");
    if (this.state === "detached" && this.first === undefined) this.loop.unblocked++;
    this.state = "open";
  }

  /** Ends the scope. Whatever is still in it passes to the parent. */
  end(): void {
    const parent = this.parent!;
    const { cancelled } = this;
    this.signals?.passTo(parent);
    for (let member = this.first; member !== undefined; member = this.first) {
      // What has been cancelled already must not use up a later cancel of the parent.
      const spent = member instanceof Scope ? this.cancels > 0 : member.cancel !== undefined;
      if (spent && member instanceof Scope && member.outerCancels > 0) {
        member.record().takeOver(cancelled!);
      }
      (spent ? this.loop.root : parent).adopt(member);
    }
    parent.remove(this);
    this.leaveOpen("ended");
    this.owner = undefined;
    if (cancelled === undefined) return;
    const { abort } = cancelled;
    // The code that called this scope's body may wrap the error in one of its own.
    if (abort !== undefined && cancelled.inherited > 0 && parent.parent !== undefined) {
      parent.noteAbort(parent.cancelled?.abort?.error ?? abort.error, abort.heard);
    }
    cancelled.end();
    if (cancelled.asked > 0) this.loop.overdue.forget(this);
  }

  private leaveOpen(state: ScopeState): void {
    if (this.state === "open" && this.first === undefined) this.loop.blocked();
    this.state = state;
  }
}
