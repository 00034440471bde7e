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

export interface RateLimiterOptions {
  /** The most calls that may pass in any `per` milliseconds. */
  limit: number;
  per: number;
}

/** The calls that have passed lately on one clock, and those that wait. */
class Window {
  readonly waiters = new WaitQueue();
  /** When each call that has passed stops counting, oldest first. */
  readonly #expiries = new Deque<number>();
  readonly #rate: RateLimiterOptions;
  /** Wakes the first waiter. */
  #timer: Timer<Wait> | undefined;

  static readonly ACQUIRE: WaitKind<void, Window> = {
    describe: (window) => `a RateLimiter of ${window.#rate.limit} per ${window.#rate.per} ms`,
    take({ data: window, parent }) {
      window.pass(parent!.loop);
      window.serveFirst();
    },
    abandon: (wait) => wait.data.serveFirst(),
  };

  constructor(rate: RateLimiterOptions) {
    this.#rate = rate;
  }

  hasRoom(loop: Loop): boolean {
    const now = loop.clock.now();
    while (this.#expiries.size > 0 && this.#expiries.at(0) <= now) this.#expiries.shift();
    return this.#expiries.size < this.#rate.limit;
  }

  pass(loop: Loop): void {
    this.#expiries.push(loop.clock.now() + this.#rate.per);
  }

  /** For a call that passed in this turn, and then lost a race. */
  readonly giveBack = (): void => {
    if (this.#expiries.size > 0) this.#expiries.pop();
    this.serveFirst();
  };

  /** Only the first waiter is ever woken, and only when there is room, so none can overtake it. */
  serveFirst(): void {
    if (this.#timer !== undefined) this.#timer.data.parent!.loop.cancelTimer(this.#timer);
    this.#timer = undefined;
    const { first } = this.waiters;
    if (first?.state !== "parked") return;
    const { loop } = first.parent!;
    if (this.hasRoom(loop)) return first.wake();
    this.#timer = new Timer<Wait>(this.#expiries.at(0), wakeWait, first);
    loop.addTimer(this.#timer);
  }
}

/**
 * Lets at most `limit` calls pass in any `per` milliseconds, first come, first served.
 *
 * @example
 * const limiter = new RateLimiter({ limit: 10, per: 1000 });
 * await limiter.acquire();
 */
export class RateLimiter {
  readonly #rate: RateLimiterOptions;
  readonly #real: Window;
  /** Each virtual clock starts at 0, so a limiter at module level counts apart for each. */
  readonly #virtual = new WeakMap<Loop, Window>();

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
   * Waits until one more call is within the limit. There is nothing to release.
   *
   * If cancelled, uses up nothing.
   */
  acquire(): Promise<void> {
    const scope = currentScope();
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    const window = this.#windowOf(scope.loop);
    const alone = window.waiters.first === undefined;
    if (alone && window.hasRoom(scope.loop)) {
      window.pass(scope.loop);
      return finished<void>(scope, undefined, window.giveBack);
    }
    const result = window.waiters.park(scope, Window.ACQUIRE, window);
    if (alone) window.serveFirst();
    return result;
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
