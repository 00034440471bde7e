import { isSpared } from "../core/cancels/asker.js";
import { Future, type ReadonlyFuture } from "../core/futures/future.js";
import type { Loop } from "../core/scheduling/loop.js";
import type { Discard } from "../core/scopes/discard.js";
import type { CancelledError } from "../core/support/errors.js";
import { discardLateValue } from "./work.js";

export type Child = ReadonlyFuture<unknown>;

/** What `all`, `allSettled`, `any` and `race` share: a cancel goes to each child that still runs. */
export abstract class Combinator<T = unknown> extends Future<T> {
  protected readonly children: readonly Child[];
  protected readonly running: Set<Child>;
  protected readonly discard: Discard | undefined;
  /** The caller's cancel. A stranger's never replaces an earlier one, since it reaches less. */
  protected callerCancel: CancelledError | undefined = undefined;

  constructor(loop: Loop, children: readonly Child[], discard: Discard | undefined) {
    super(loop);
    this.children = children;
    this.running = new Set(children);
    this.discard = discard;
    for (const child of this.running) discardLateValue(child, discard);
  }

  abstract futureDone(child: Child): void;

  /** Whether the children have had a cancel that reaches every point. */
  protected get stopping(): boolean {
    return this.callerCancel !== undefined && !isSpared(this.callerCancel);
  }

  protected cancelRunning(error: CancelledError): void {
    for (const child of this.running) child.cancelWith(error);
  }

  override cancelWith(error: CancelledError): boolean {
    if (this.done) return false;
    if (this.callerCancel === undefined || !isSpared(error)) this.callerCancel = error;
    this.cancelRunning(error);
    return true;
  }

  override blockers(): Iterable<object> {
    return this.running;
  }

  protected describeProgress(call: string): string {
    const goal = this.callerCancel === undefined ? "go" : "stop";
    return `${call}, with ${this.running.size} of ${this.children.length} to ${goal}`;
  }
}

/** Why a future that is done gave no value. This counts as retrieving its failure. */
export function reasonOf(future: Child): unknown {
  return future.cancelled ? future.outcome : future.exception();
}
