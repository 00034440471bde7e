import {
  badArgument,
  checkInteger,
  checkOptions,
  checkTime,
  outOfRange,
} from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { Deque } from "../core/support/deque.js";
import { PRINT } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Timer } from "../core/scheduling/timers.js";
import { finished, throwCancel, type Wait, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import { wakeWait } from "../tasks/sleep.js";
import type { Keeper } from "./keeper.js";

export interface RateLimiterOptions {
  /** The most calls, or the most weight, that may pass in any `per` milliseconds. */
  limit: number;
  per: number;
}

interface Claim {
  readonly window: Window;
  readonly weight: number;
}

/** The calls that have passed lately on one clock, and those that wait. */
class Window {
  readonly waiters = new WaitQueue();
  /** When each call that has passed stops counting, oldest first. */
  readonly #expiries = new Deque<number>();
  /** The weight of each of those calls. Made when the first is not 1. */
  #weights: Deque<number> | undefined;
  #used = 0;
  /** Shared by all the calls that weigh 1. */
  readonly single: Claim = { window: this, weight: 1 };
  readonly #rate: RateLimiterOptions;
  /** Wakes the first waiter. */
  #timer: Timer<Wait> | undefined;

  static readonly ACQUIRE: WaitKind<void, Claim> = {
    describe: ({ window, weight }) =>
      `${weight === 1 ? "" : `a weight of ${weight} at `}a RateLimiter of ${window.#rate.limit} per ${window.#rate.per} ms`,
    take({ data: { window, weight }, parent }) {
      window.pass(parent!.loop, weight);
      window.serveFirst();
    },
    abandon: (wait) => wait.data.window.serveFirst(),
  };

  constructor(rate: RateLimiterOptions) {
    this.#rate = rate;
  }

  hasRoom(loop: Loop, weight: number): boolean {
    const now = loop.clock.now();
    while (this.#expiries.size > 0 && this.#expiries.at(0) <= now) {
      this.#expiries.shift();
      this.#used -= this.#weights?.shift() ?? 1;
    }
    return this.#used + weight <= this.#rate.limit;
  }

  isIdle(loop: Loop): boolean {
    return this.waiters.first === undefined && this.hasRoom(loop, this.#rate.limit);
  }

  pass(loop: Loop, weight: number): void {
    if (weight === 0) return;
    if (weight !== 1 && this.#weights === undefined) {
      this.#weights = new Deque();
      while (this.#weights.size < this.#expiries.size) this.#weights.push(1);
    }
    this.#expiries.push(loop.clock.now() + this.#rate.per);
    this.#weights?.push(weight);
    this.#used += weight;
  }

  /** For a call that passed in this turn, and then lost a race. Others may have passed since. */
  readonly giveBack = (weight = 1): void => {
    const later: [expiry: number, weight: number][] = [];
    while (weight > 0 && this.#expiries.size > 0) {
      const call: (typeof later)[0] = [this.#expiries.pop(), this.#weights?.pop() ?? 1];
      if (call[1] === weight) {
        this.#used -= weight;
        break;
      }
      later.push(call);
    }
    for (const call of later.toReversed()) {
      this.#expiries.push(call[0]);
      this.#weights?.push(call[1]);
    }
    this.serveFirst();
  };

  /** When enough will have expired for `weight`, which has no room now. */
  #timeOfRoom(weight: number): number {
    let index = 0;
    for (let over = this.#used + weight - this.#rate.limit; over > 0; index++) {
      over -= this.#weights?.at(index) ?? 1;
    }
    return this.#expiries.at(index - 1);
  }

  /** Only the first waiter is ever woken, and only when there is room, so none can overtake it. */
  serveFirst(): void {
    if (this.#timer !== undefined) this.#timer.data.parent!.loop.cancelTimer(this.#timer);
    this.#timer = undefined;
    const { first } = this.waiters;
    if (first?.state !== "parked") return;
    const { loop } = first.parent!;
    const { weight } = first.data as Claim;
    if (this.hasRoom(loop, weight)) return first.wake();
    this.#timer = new Timer<Wait>(this.#timeOfRoom(weight), wakeWait, first);
    loop.addTimer(this.#timer);
  }
}

/**
 * Lets at most `limit` calls pass in any `per` milliseconds, first come, first served. A call may
 * count for more than one, as its weight: the tokens of a prompt, say.
 *
 * @example
 * const limiter = new RateLimiter({ limit: 10, per: 1000 });
 * await limiter.acquire();
 */
export class RateLimiter {
  /** @internal */
  declare keeper: Keeper | undefined;
  readonly #rate: RateLimiterOptions;
  readonly #real: Window;
  /** Each virtual clock starts at 0, so a limiter at module level counts apart for each. */
  readonly #virtual = new WeakMap<Loop, Window>();
  /** Under `keyed`: the windows that may not be idle, each with a loop that tells its time. */
  #inUse: Map<Window, Loop> | undefined;

  constructor(options: RateLimiterOptions) {
    const call = "new RateLimiter()";
    if (options === undefined) throw badArgument(`${call}: options`, "{ limit, per }", options);
    checkOptions(call, options, ["limit", "per"]);
    const { limit, per } = options;
    checkInteger(`${call}: limit`, limit, 1);
    checkTime(`${call}: per`, per);
    if (per <= 0) throw outOfRange(`${call}: per`, "more than 0 milliseconds", per);
    this.#rate = { limit, per };
    this.#real = new Window(this.#rate);
  }

  /**
   * Waits until `weight` more is within the limit. No lighter call overtakes it. There is nothing
   * to release.
   *
   * If cancelled, uses up nothing.
   * @throws {RangeError} `weight` is more than the limit, so it could never pass.
   */
  acquire(weight = 1): Promise<void> {
    if (weight !== 1) checkInteger("RateLimiter.acquire(): weight", weight, 0, this.#rate.limit);
    const scope = currentScope();
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    const window = this.#windowOf(scope.loop);
    if (this.keeper !== undefined) {
      this.keeper.keep(this);
      (this.#inUse ??= new Map()).set(window, scope.loop);
    }
    const alone = window.waiters.first === undefined;
    if (alone && window.hasRoom(scope.loop, weight)) {
      window.pass(scope.loop, weight);
      return weight === 1
        ? finished<void>(scope, undefined, window.giveBack as () => void)
        : finished<void>(scope, undefined, window.giveBack.bind(window, weight));
    }
    const claim = weight === 1 ? window.single : { window, weight };
    const result = window.waiters.park(scope, Window.ACQUIRE, claim);
    if (alone) window.serveFirst();
    return result;
  }

  /** @internal */
  get idle(): boolean {
    for (const [window, loop] of this.#inUse ?? []) {
      // A virtual clock stops with its loop, and nothing on it would ever expire.
      if (!(loop.clock.virtual && loop.closed) && !window.isIdle(loop)) return false;
      this.#inUse!.delete(window);
    }
    return true;
  }

  #windowOf(loop: Loop): Window {
    if (!loop.clock.virtual) return this.#real;
    const window = this.#virtual.get(loop) ?? new Window(this.#rate);
    this.#virtual.set(loop, window);
    return window;
  }

  /** @internal */
  [PRINT](): string {
    const { size } = this.#windowOf(currentScope().loop).waiters;
    return `<RateLimiter ${this.#rate.limit} per ${this.#rate.per} ms waiters=${size}>`;
  }
}
