import type { Scheduler } from "./scheduler.js";
import { Timer } from "./timers.js";

/** How long a cancel may take to end its scope before it gets a warning, in milliseconds. */
export const PATIENCE = 5000;
/** Nearly every cancel is over within this time, and so costs only a place in a list. */
const FIRST_LOOK = 20;

interface Cancellable {
  readonly cancels: number;
  readonly state: string;
}

/** Watches cancelled scopes, and names each that is still alive after {@link PATIENCE}. */
export class Overdue<S extends Cancellable> {
  onOverdue: ((scope: S) => void) | undefined;
  #recent: S[] = [];
  /** In the order added, which is also the order due, so one timer serves them all. */
  readonly #due = new Map<S, number>();
  readonly #scheduler: Scheduler;
  #armed = false;

  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  watch(scope: S): void {
    if (this.#recent.push(scope) > 1) return;
    this.#at(this.#scheduler.clock.now() + FIRST_LOOK, () => this.#sift());
  }

  forget(scope: S): void {
    if (this.#armed) this.#due.delete(scope);
  }

  #sift(): void {
    const when = this.#scheduler.clock.now() + PATIENCE;
    for (const scope of this.#recent) {
      if (scope.cancels > 0 && scope.state !== "ended") this.#due.set(scope, when);
    }
    this.#recent = [];
    if (!this.#armed) this.#check();
  }

  #check(): void {
    this.#armed = false;
    const now = this.#scheduler.clock.now();
    for (const [scope, when] of this.#due) {
      if (when > now) {
        this.#armed = true;
        return this.#at(when, () => this.#check());
      }
      this.#due.delete(scope);
      this.onOverdue?.(scope);
    }
  }

  #at(when: number, callback: () => void): void {
    const timer = new Timer(when, () => (callback(), false), undefined);
    timer.background = true;
    this.#scheduler.addTimer(timer);
  }
}
