import { checkInteger } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { PRINT } from "../core/support/host.js";
import { finished, throwCancel, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import { hold, Permit, releasePermit } from "./permit.js";

/**
 * A number of permits, given first come, first served.
 *
 * @example
 * const slots = new Semaphore(8);
 * await slots.hold(() => download(url));
 */
export class Semaphore {
  /** @internal How many it began with. */
  readonly permits: number;
  readonly #waiters = new WaitQueue();
  /** Permits that are neither held nor set aside for a woken waiter. */
  #free: number;
  #setAside = 0;

  static readonly #ACQUIRE: WaitKind<Permit, Semaphore> = {
    describe: (semaphore) => `a permit of a ${semaphore.constructor.name}`,
    take({ data: semaphore }) {
      semaphore.#setAside--;
      semaphore.#wakeAllThatFit();
      return new Permit(semaphore);
    },
    abandon({ data: semaphore }, woken) {
      if (woken) {
        semaphore.#setAside--;
        semaphore.#free++;
      }
      semaphore.#wakeAllThatFit();
    },
  };

  constructor(permits = 1) {
    checkInteger(`new ${new.target.name}(): permits`, permits, 0);
    this.permits = this.#free = permits;
  }

  /** True if `acquire` would have to wait. */
  get locked(): boolean {
    return this.#free === 0 || this.#waiters.size > 0;
  }

  /**
   * Waits for a permit and takes it.
   *
   * If cancelled, takes nothing, and the next waiter gets the permit ahead of newcomers.
   */
  acquire(): Promise<Permit> {
    const scope = currentScope();
    if (this.locked) return this.#waiters.park(scope, Semaphore.#ACQUIRE, this);
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    this.#free--;
    return finished(scope, new Permit(this), releasePermit);
  }

  /** Adds a permit. */
  release(): void {
    this.#free++;
    this.#wakeOne();
  }

  /** Calls `fn` with a permit held, and releases it however `fn` ends. */
  hold<T>(fn: () => T | PromiseLike<T>): Promise<T> {
    return hold(this, fn);
  }

  /** @internal */
  get unheld(): number {
    return this.#free + this.#setAside;
  }

  #wakeOne(): boolean {
    if (!this.#waiters.wakeNext()) return false;
    this.#free--;
    this.#setAside++;
    return true;
  }

  #wakeAllThatFit(): void {
    while (this.#free > 0 && this.#wakeOne());
  }

  /** @internal */
  [PRINT](): string {
    return `<${this.constructor.name} free=${this.#free} waiters=${this.#waiters.size}>`;
  }
}

/** A Semaphore that refuses to grow past the permits it began with. */
export class BoundedSemaphore extends Semaphore {
  /** @throws {InvalidStateError} No permit is held. */
  override release(): void {
    if (this.unheld >= this.permits) {
      throw new InvalidStateError(
        "A BoundedSemaphore was released more often than it was acquired.",
      );
    }
    super.release();
  }
}
