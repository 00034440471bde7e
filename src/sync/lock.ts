import { currentScope } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { PRINT } from "../core/support/host.js";
import type { Scope } from "../core/scopes/scope.js";
import { type Task, taskOf } from "../core/futures/task.js";
import { finished, throwCancel, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import type { Keeper } from "./keeper.js";
import { hold, Permit, releasePermit } from "./permit.js";

/**
 * Mutual exclusion between tasks, first come, first served. It is not re-entrant.
 *
 * @example
 * await lock.hold(async () => save(await load() + 1));
 */
export class Lock {
  /** @internal */
  declare keeper: Keeper | undefined;
  readonly #waiters = new WaitQueue();
  #locked = false;
  #holder: Task | undefined = undefined;

  static readonly #ACQUIRE: WaitKind<Permit, Lock> = {
    describe: (lock) => (lock.#holder ? `Lock held by ${lock.#holderName}` : "Lock"),
    blocker: (lock) => lock.#holder,
    take: (wait) => wait.data.#take(wait.parent!),
    abandon: (wait) => wait.data.#wakeFirst(),
  };
  static readonly #REACQUIRE: WaitKind<Permit, Lock> = { ...Lock.#ACQUIRE, cleanup: true };

  get locked(): boolean {
    return this.#locked;
  }

  /**
   * Waits for the lock and takes it.
   *
   * If cancelled, takes nothing, and the next waiter gets its chance.
   */
  acquire(): Promise<Permit> {
    const scope = currentScope();
    if (!this.#free) return this.#waiters.park(scope, Lock.#ACQUIRE, this);
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    return finished(scope, this.#take(scope), releasePermit);
  }

  /** @internal For a Condition, which must get its lock back even under a permanent cancel. */
  reacquire(): Promise<Permit> | Permit {
    const scope = currentScope();
    return this.#free ? this.#take(scope) : this.#waiters.park(scope, Lock.#REACQUIRE, this);
  }

  /**
   * Releases the lock. Any task may do so.
   * @throws {InvalidStateError} It is not locked.
   */
  release(): void {
    if (!this.#locked)
      throw new InvalidStateError("release() was called on a Lock that is not locked.");
    this.#locked = false;
    this.#holder = undefined;
    this.#wakeFirst();
  }

  /** Calls `fn` with the lock held, and releases it however `fn` ends. */
  hold<T>(fn: () => T | PromiseLike<T>): Promise<T> {
    return hold(this, fn);
  }

  /** @internal */
  get idle(): boolean {
    return this.#free;
  }

  get #free(): boolean {
    return !this.#locked && this.#waiters.size === 0;
  }

  get #holderName(): string {
    return this.#holder!.done ? `${this.#holder!.name}, which has ended` : this.#holder!.name;
  }

  #take(scope: Scope): Permit {
    this.#locked = true;
    this.keeper?.keep(this);
    this.#holder = taskOf(scope);
    return new Permit(this);
  }

  /** If the first is awake or cancelled already, its own turn will do what is needed. */
  #wakeFirst(): void {
    if (!this.#locked) this.#waiters.first?.wake();
  }

  /** @internal */
  [PRINT](): string {
    const state = this.#holder
      ? `held by ${this.#holderName}`
      : this.#locked
        ? "locked"
        : "unlocked";
    return `<Lock ${state} waiters=${this.#waiters.size}>`;
  }
}
