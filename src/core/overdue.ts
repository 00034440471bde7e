import type { Scheduler } from "./scheduler.js";
import { Timer } from "./timers.js";

/** How long a cancel may take to end its scope before it gets a warning, in milliseconds. */
export const PATIENCE = 5000;

/** Watches cancelled scopes, and names each that is still alive after {@link PATIENCE}. */
export class Overdue<S> {
  onOverdue: ((scope: S) => void) | undefined;
  /** In the order added, which is also the order due, so one timer serves them all. */
  readonly #due = new Map<S, number>();
  readonly #scheduler: Scheduler;
  #armed = false;

  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  watch(scope: S): void {
    const when = this.#scheduler.clock.now() + PATIENCE;
    this.#due.set(scope, when);
    if (!this.#armed) this.#arm(when);
  }

  forget(scope: S): void {
    this.#due.delete(scope);
  }

  #arm(when: number): void {
    const timer = new Timer(when, () => this.#check(), undefined);
    timer.background = true;
    this.#armed = true;
    this.#scheduler.addTimer(timer);
  }

  #check(): boolean {
    this.#armed = false;
    const now = this.#scheduler.clock.now();
    for (const [scope, when] of this.#due) {
      if (when > now) {
        this.#arm(when);
        break;
      }
      this.#due.delete(scope);
      this.onOverdue?.(scope);
    }
    return false;
  }
}
