import { awaitTimedSignal } from "../core/aborts/cancel-on-abort.js";
import type { Clock, Clocked } from "../core/scheduling/clock.js";
import { ReadonlyFuture } from "../core/futures/future.js";
import {
  clearTimeout,
  keepAlive,
  LONGEST_TIMER,
  realNow,
  setImmediate,
  setTimeout,
} from "../core/support/host.js";
import { membersUnder } from "../core/scopes/members.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Scope } from "../core/scopes/scope.js";
import type { Timer } from "../core/scheduling/timers.js";
import type { Wait } from "../core/waits/wait.js";

/** How far a long spin moves the clock at most: about what it would have taken on a real one. */
const SPIN_STEP = 1000;

/**
 * A clock that jumps to the next deadline when every task is blocked in a library wait. While
 * anything waits on the real world it stands still, until as much real time has passed as the jump
 * would skip, or `maxRealWait` if that is less.
 */
export class VirtualClock implements Clock {
  readonly virtual = true;
  /** Called when no timer and nothing real has been able to wake the loop for `patience` real ms. */
  onStuck: (() => void) | undefined;
  readonly #patience: number;
  readonly #maxRealWait: number;
  #now = 0;
  #jumpedAt = realNow();
  /** When each timer was first the next due, in real time. */
  readonly #nextSince = new WeakMap<Timer, number>();
  #alarm: NodeJS.Timeout | undefined;
  /** Changes whenever the loop has run, which outdates a decision made before. */
  #round = 0;

  constructor(patience: number, maxRealWait: number) {
    this.#maxRealWait = maxRealWait;
    this.#patience = patience;
  }

  now(): number {
    return this.#now;
  }

  idle(scheduler: Clocked): void {
    this.release();
    const round = this.#round;
    // Node gets a turn first, so that callbacks which are due come before the jump every time.
    setImmediate(() => round === this.#round && !scheduler.busy && this.#decide(scheduler));
  }

  spinning({ timers }: Clocked): void {
    this.#jumpTo(Math.min(timers.first!.when, this.#now + SPIN_STEP));
  }

  release(): void {
    this.#round++;
    clearTimeout(this.#alarm);
  }

  #decide(scheduler: Clocked): void {
    const { first, foreground } = scheduler.timers;
    const real =
      scheduler.unblocked + scheduler.outside > 0 || watchesRealPromise(scheduler as Loop);
    const timed = first !== undefined && first.when !== Infinity;
    if (timed && real) {
      if (!this.#nextSince.has(first)) this.#nextSince.set(first, realNow());
      const since = Math.max(this.#nextSince.get(first)!, this.#jumpedAt);
      // The program waits for no background timer, so those alone are no reason to hurry.
      const longest = foreground > 0 ? this.#maxRealWait : Infinity;
      const left = since + Math.min(first.when - this.#now, longest) - realNow();
      if (left > 0) {
        this.#setAlarm(left, () => scheduler.wake());
        if (foreground === 0) keepAlive(this.#alarm!, false);
        return;
      }
    }
    if (timed && (real || foreground > 0)) {
      this.#jumpTo(first.when);
      scheduler.wake();
    } else if (!real && this.onStuck !== undefined && !awaitTimedSignal()) {
      if (this.#patience === 0) this.onStuck();
      else if (this.#patience < Infinity)
        this.#setAlarm(this.#patience, () => scheduler.busy || this.onStuck?.());
    }
  }

  #setAlarm(ms: number, callback: () => unknown): void {
    this.#alarm = setTimeout(callback, Math.min(Math.ceil(ms), LONGEST_TIMER));
  }

  #jumpTo(when: number): void {
    this.#now = Math.max(this.#now, when);
    this.#jumpedAt = realNow();
  }
}

/**
 * The promise in `gather([work()])` is foreign, though `work` may only sleep. It is taken to wait
 * on the real world unless its task is in some library wait that could be its cause.
 */
function watchesRealPromise(loop: Loop): boolean {
  return [...loop.watching.keys()].some((scope) =>
    membersUnder(scope).every(
      (at) => at instanceof Scope || (at as Wait).data instanceof ReadonlyFuture,
    ),
  );
}
