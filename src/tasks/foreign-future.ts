import { currentScope } from "../core/scheduling/current.js";
import { type Discard, drop } from "../core/scopes/discard.js";
import { Future } from "../core/futures/future.js";
import type { Loop } from "../core/scheduling/loop.js";
import type { Scope } from "../core/scopes/scope.js";
import { currentTask } from "../core/futures/task.js";
import { askerOf } from "../core/cancels/asker.js";
import type { CancelledError } from "../core/support/errors.js";

/**
 * The one reaction that we add to a promise. A reaction cannot be taken back, so one for each
 * waiter would pile up on a promise that never settles.
 */
class Subscription {
  readonly futures = new Set<ForeignFuture<unknown>>();
  /** Of the last waiter that gave up and has one. */
  discard: Discard | undefined;
  /** One that nothing watches any longer, kept so that a failure is still reported. */
  orphan: ForeignFuture<unknown> | undefined;
  /** How many of the futures that got the value have not given it up. */
  owners = 0;
  readonly #loop: Loop;

  constructor(loop: Loop, promise: PromiseLike<unknown>) {
    this.#loop = loop;
    Promise.resolve(promise).then(
      (value) => {
        subscriptions.delete(promise);
        this.owners = this.futures.size;
        if (this.owners === 0) drop(this.#loop, "a wait that gave up", value, this.discard);
        for (const future of this.futures) future.settle("fulfilled", value);
      },
      (error: unknown) => {
        subscriptions.delete(promise);
        for (const future of this.futures) future.settleThrown(error);
      },
    );
  }
}

const subscriptions = new WeakMap<object, Subscription>();

function count(loop: Loop, scope: Scope, change: number): void {
  const total = (loop.watching.get(scope) ?? 0) + change;
  if (total > 0) loop.watching.set(scope, total);
  else loop.watching.delete(scope);
  loop.wake();
}

/** Stands for a promise from outside the library. Cancelling it only stops the waiting. */
export class ForeignFuture<T> extends Future<T> {
  /** Takes the value, if that comes after a cancel and nothing else is waiting for it. */
  discard: Discard | undefined;
  /** A combinator made it for itself, and the program has no hold on it. */
  hidden = false;
  readonly #subscription: Subscription;
  readonly #watcher: Scope | undefined;

  constructor(loop: Loop, promise: PromiseLike<T>) {
    super(loop);
    this.#subscription = subscriptions.get(promise) ?? new Subscription(loop, promise);
    this.#subscription.futures.add(this);
    // Another kind of thenable may start new work at each `then`, as a query builder does.
    if (Object.prototype.toString.call(promise) === "[object Promise]") {
      subscriptions.set(promise, this.#subscription);
    }
    if (loop.clock.virtual) {
      count(loop, (this.#watcher = currentTask()?.scope ?? currentScope()), 1);
    }
  }

  override settle(state: "fulfilled" | "failed" | "cancelled", outcome: unknown): boolean {
    if (this.done) return false;
    this.#subscription.futures.delete(this);
    this.#subscription.discard = this.discard ?? this.#subscription.discard;
    if (this.#watcher !== undefined) count(this.core, this.#watcher, -1);
    return super.settle(state, outcome);
  }

  override cancelWith(error: CancelledError): boolean {
    if (!this.done) askerOf(error).runsOn = true;
    return super.cancelWith(error);
  }

  /** Its combinator has stopped watching. One such future is enough for each promise. */
  abandon(): void {
    if (this.hidden && (this.#subscription.orphan ??= this) !== this)
      this.settle("cancelled", undefined);
  }

  /** Gives up its value, which is dropped once every waiter that got it has done the same. */
  giveUp(by: string, discard: Discard | undefined): void {
    const subscription = this.#subscription;
    subscription.discard = discard ?? subscription.discard;
    if (--subscription.owners === 0) drop(this.core, by, this.outcome, subscription.discard);
  }

  override describe(): string {
    return "a promise outside the library";
  }
}
