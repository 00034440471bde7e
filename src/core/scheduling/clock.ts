import { clearTimeout, keepAlive, LONGEST_TIMER, realNow, setTimeout } from "../support/host.js";
import type { Timers } from "./timers.js";

/** What a clock sees of its scheduler. */
export interface Clocked {
  readonly timers: Timers;
  /** How many scopes are in no library wait: they run, or sit in a foreign promise. */
  readonly unblocked: number;
  /** How many library waits depend on the real world. */
  readonly outside: number;
  /** Entries are running, or about to. `idle` is called when they have. */
  readonly busy: boolean;
  /** Makes the scheduler look at its timers and ready queue again. */
  wake(): void;
}

export interface Clock {
  readonly virtual: boolean;
  now(): number;
  /** Nothing is ready: call `scheduler.wake()` when that may have changed. */
  idle(scheduler: Clocked): void;
  /** The loop has been busy for very long without blocking once, while a timer is set. */
  spinning?(scheduler: Clocked): void;
  /** Gives up any hold on the process. */
  release(): void;
}

/** The monotonic clock. One Node timer stands for the whole heap. */
export class RealClock implements Clock {
  readonly virtual = false;
  readonly now = realNow;
  #alarm: NodeJS.Timeout | undefined;
  #alarmTime = Infinity;

  idle(scheduler: Clocked): void {
    const { first, foreground } = scheduler.timers;
    // An alarm that is too early only costs a look at the heap, so it is never moved later.
    if (first !== undefined && (this.#alarm === undefined || first.when < this.#alarmTime)) {
      this.release();
      const delay = Math.min(Math.max(Math.ceil(first.when - realNow()), 1), LONGEST_TIMER);
      this.#alarmTime = first.when;
      this.#alarm = setTimeout(() => {
        this.#alarm = undefined;
        scheduler.wake();
      }, delay);
    }
    if (this.#alarm !== undefined) keepAlive(this.#alarm, foreground > 0);
  }

  release(): void {
    clearTimeout(this.#alarm);
    this.#alarm = undefined;
  }
}
