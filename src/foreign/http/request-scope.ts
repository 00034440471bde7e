import type { Loop } from "../../core/scheduling/loop.js";
import { type Member, Scope, type ScopeOwner } from "../../core/scopes/scope.js";
import type { CancelledError } from "../../core/support/errors.js";

export interface Occupant extends ScopeOwner {
  /** The scope was empty, and a wait or a child scope is about to join it. */
  entered(): void;
  emptied(): void;
  /** The handler's error handling has come upon `error`. Tells whose it is. */
  metCancel(error: CancelledError): "its own" | "a stranger's";
}

/**
 * The scope of a handler whose end nobody announces. It lasts as long as its loop, but is linked
 * into a task only while there is something to see. In between it keeps its pending cancel, and
 * only the handler's own async context holds it, so it is collected with the handler.
 */
export class RequestScope extends Scope {
  static {
    // A loop that closes cannot reach the scopes that are not linked, to end them.
    Object.defineProperty(this.prototype, "state", {
      get(this: Scope) {
        return this.loop.closed ? "ended" : "detached";
      },
      set() {},
    });
  }

  readonly occupant: Occupant;

  constructor(loop: Loop, occupant: Occupant) {
    super(loop, undefined, undefined);
    this.occupant = occupant;
  }

  /** Holds the place of a task that has not been made, where those who list tasks will find it. */
  linkAsLatent(): void {
    this.owner = this.occupant;
    this.loop.root.add(this);
  }

  override add(member: Member): void {
    if (this.first === undefined) this.occupant.entered();
    super.add(member);
  }

  override remove(member: Member): void {
    super.remove(member);
    if (this.first === undefined) this.occupant.emptied();
  }

  /** Forgets a cancel that it kept from an earlier task. */
  dropCancel(): void {
    this.signals?.dropAbort();
    this.cancelled = undefined;
  }

  unlink(): void {
    this.owner = undefined;
    const outer = this.parent!.cancelled;
    if (outer !== undefined) this.record().takeOver(outer);
    if (outer?.undelivered !== undefined) this.keepPending(outer.undelivered);
    this.parent!.remove(this);
    this.parent = this.loop.root;
  }
}
