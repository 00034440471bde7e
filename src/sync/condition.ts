import { badArgument, checkFunction, checkLimit, isThenable } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { PRINT } from "../core/support/host.js";
import { operation } from "../core/scopes/operation.js";
import type { WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import { Lock } from "./lock.js";
import type { Permit } from "./permit.js";

const NOTIFIED: WaitKind<undefined, undefined> = {
  describe: () => "Condition to be notified",
  take: () => undefined,
};

type Truthy<T> = Exclude<T, false | 0 | "" | null | undefined>;

/**
 * Lets tasks that share a lock wait for a change in what it guards.
 *
 * @example
 * await condition.hold(async () => {
 *   await condition.waitFor(() => jobs.length > 0);
 *   return jobs.pop();
 * });
 */
export class Condition {
  readonly #lock: Lock;
  readonly #waiters = new WaitQueue();

  constructor(lock: Lock = new Lock()) {
    if (!(lock instanceof Lock)) throw badArgument("new Condition(): lock", "a Lock", lock);
    this.#lock = lock;
  }

  get locked(): boolean {
    return this.#lock.locked;
  }

  /** Waits for the lock and takes it. If cancelled, takes nothing. */
  acquire(): Promise<Permit> {
    return this.#lock.acquire();
  }

  release(): void {
    this.#lock.release();
  }

  /** Calls `fn` with the lock held, and releases it however `fn` ends. */
  hold<T>(fn: () => T | PromiseLike<T>): Promise<T> {
    return this.#lock.hold(fn);
  }

  /**
   * Releases the lock, waits to be notified, and takes the lock back. It may wake without cause,
   * so check the condition again, or use `waitFor`.
   *
   * If cancelled, still takes the lock back before it throws, and wakes another waiter.
   */
  wait(): Promise<true> {
    return operation(() => this.#wait());
  }

  /** Waits, as `wait` does, until `predicate` gives a truthy value, and gives that value. */
  waitFor<T>(predicate: () => T): Promise<Truthy<T>> {
    checkFunction("Condition.waitFor(): predicate", predicate);
    return operation(async () => {
      for (;;) {
        const value = predicate();
        if (isThenable(value))
          throw badArgument("Condition.waitFor(): predicate's result", "a plain value", value);
        if (value) return value as Truthy<T>;
        await this.#wait();
      }
    });
  }

  async #wait(): Promise<true> {
    this.#checkLocked("wait");
    this.#lock.release();
    let cancel: unknown;
    try {
      await this.#waiters.park(currentScope(), NOTIFIED, undefined);
    } catch (error) {
      cancel = error;
    }
    for (;;) {
      try {
        await this.#lock.reacquire();
        break;
      } catch (error) {
        cancel = error;
      }
    }
    if (cancel === undefined) return true;
    this.#waiters.wakeNext();
    throw cancel;
  }

  /** Wakes up to `count` waiters. The lock must be held. */
  notify(count = 1): void {
    checkLimit("notify(): count", count, 0);
    this.#checkLocked("notify");
    for (let woken = 0; woken < count && this.#waiters.wakeNext();) woken++;
  }

  /** Wakes every waiter. The lock must be held. */
  notifyAll(): void {
    this.#checkLocked("notifyAll");
    this.#waiters.wakeAll();
  }

  #checkLocked(method: string): void {
    if (this.locked) return;
    throw new InvalidStateError(
      `Condition.${method}() needs the lock. Call it inside condition.hold().`,
    );
  }

  /** @internal */
  [PRINT](): string {
    return `<Condition ${this.locked ? "locked" : "unlocked"} waiters=${this.#waiters.size}>`;
  }
}
