import { checkInteger } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { PRINT } from "../core/support/host.js";
import { finished, throwCancel, type Wait, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import type { Keeper } from "./keeper.js";
import { hold, Permit, releasePermit } from "./permit.js";

interface Claim {
  readonly semaphore: Semaphore;
  readonly weight: number;
}

/**
 * A number of permits, given first come, first served. A call may take several, as its weight.
 *
 * @example
 * const slots = new Semaphore(8);
 * await slots.hold(() => download(url));
 */
export class Semaphore {
  /** @internal How many it began with. */
  readonly permits: number;
  /** @internal */
  declare keeper: Keeper | undefined;
  readonly #waiters = new WaitQueue();
  /** Permits that are neither held nor set aside for a woken waiter. */
  #free: number;
  #setAside = 0;
  /** How many waits in line weigh other than 1. With none, waking need not look at them. */
  #weighted = 0;
  /** No wait ahead of this one is parked, so a crowd of woken waits is passed only once. */
  #reached: Wait | undefined = undefined;

  /** For a weight of 1, which needs no `Claim`. */
  static readonly #ACQUIRE: WaitKind<Permit, Semaphore> = {
    describe: (semaphore) => `a permit of a ${semaphore.constructor.name}`,
    take: (wait) => wait.data.#take(1),
    abandon: (wait, woken) => wait.data.#abandon(woken ? 1 : 0),
  };

  static readonly #ACQUIRE_WEIGHT: WaitKind<Permit, Claim> = {
    describe: ({ semaphore, weight }) => `${weight} permits of a ${semaphore.constructor.name}`,
    take({ data: { semaphore, weight } }) {
      semaphore.#weightedLeft();
      return semaphore.#take(weight);
    },
    abandon({ data: { semaphore, weight } }, woken) {
      semaphore.#weightedLeft();
      semaphore.#abandon(woken ? weight : 0);
    },
  };

  constructor(permits = 1) {
    checkInteger(`new ${new.target.name}(): permits`, permits, 0);
    this.permits = this.#free = permits;
  }

  /** True if `acquire()` would have to wait. */
  get locked(): boolean {
    return this.#free === 0 || this.#waiters.size > 0;
  }

  /**
   * Waits for `weight` permits and takes them together. No lighter call overtakes it.
   *
   * If cancelled, takes nothing, and the next waiter gets the permits ahead of newcomers.
   * @throws {RangeError} `weight` is more than the semaphore has, so it would block every caller.
   */
  acquire(weight = 1): Promise<Permit> {
    if (weight !== 1) this.#checkWeight("acquire", weight);
    const scope = currentScope();
    this.keeper?.keep(this);
    if (this.#free < weight || this.#waiters.size > 0) {
      if (weight === 1) return this.#waiters.park(scope, Semaphore.#ACQUIRE, this);
      this.#weighted++;
      return this.#waiters.park(scope, Semaphore.#ACQUIRE_WEIGHT, { semaphore: this, weight });
    }
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    this.#free -= weight;
    return finished(scope, new Permit(this, weight), releasePermit);
  }

  /** Adds `weight` permits. */
  release(weight = 1): void {
    this.#free += weight === 1 ? 1 : releasedWeight(this, weight);
    this.keeper?.keep(this);
    // One, as in asyncio. On its turn it wakes the others that fit.
    this.#wakeOne();
  }

  /** Calls `fn` with `weight` permits held, and releases them however `fn` ends. */
  hold<T>(fn: () => T | PromiseLike<T>, weight = 1): Promise<T> {
    if (weight !== 1) this.#checkWeight("hold", weight);
    return hold(this, fn, weight);
  }

  /** @internal */
  get unheld(): number {
    return this.#free + this.#setAside;
  }

  /** @internal */
  get idle(): boolean {
    return this.#free === this.permits && this.#waiters.size === 0;
  }

  /** One that began with no permits counts releases, so any weight may come to fit. */
  #checkWeight(method: string, weight: number): void {
    const most = this.permits === 0 ? Infinity : Math.max(this.permits, this.unheld);
    checkInteger(`${this.constructor.name}.${method}(): weight`, weight, 0, most);
  }

  #take(weight: number): Permit {
    this.#setAside -= weight;
    this.#wakeAllThatFit();
    return new Permit(this, weight);
  }

  #abandon(setAside: number): void {
    this.#setAside -= setAside;
    this.#free += setAside;
    this.#wakeAllThatFit();
  }

  #weightedLeft(): void {
    if (--this.#weighted === 0) this.#reached = undefined;
  }

  /** The weight of the first parked wait. With none, it is more than could ever fit. */
  #nextWeight(): number {
    let wait = this.#reached?.line === undefined ? this.#waiters.first : this.#reached;
    for (; wait !== undefined; wait = wait.behind) {
      this.#reached = wait;
      if (wait.state === "parked") return wait.data === this ? 1 : (wait.data as Claim).weight;
    }
    return Infinity;
  }

  #wakeOne(): boolean {
    const weight = this.#weighted === 0 ? 1 : this.#nextWeight();
    if (weight > this.#free || !this.#waiters.wakeNext()) return false;
    this.#free -= weight;
    this.#setAside += weight;
    return true;
  }

  #wakeAllThatFit(): void {
    while (this.#wakeOne());
  }

  /** @internal */
  [PRINT](): string {
    return `<${this.constructor.name} free=${this.#free} waiters=${this.#waiters.size}>`;
  }
}

function releasedWeight(semaphore: Semaphore, weight: unknown): number {
  // A bound `release` may serve as a callback, and so be given a task, an error or null.
  if (typeof weight === "object") return 1;
  checkInteger(`${semaphore.constructor.name}.release(): weight`, weight, 0);
  return weight as number;
}

/** A Semaphore that refuses to grow past the permits it began with. */
export class BoundedSemaphore extends Semaphore {
  /** @throws {InvalidStateError} Fewer permits than that are held. */
  override release(weight = 1): void {
    if (this.unheld + (weight === 1 ? 1 : releasedWeight(this, weight)) > this.permits) {
      throw new InvalidStateError(
        "A BoundedSemaphore was released more often than it was acquired.",
      );
    }
    super.release(weight);
  }
}
