import { Heap } from "../support/heap.js";

/** Something in the ready queue. */
export interface Entry {
  /** Returns true if user code ran or was resumed, so that microtasks must drain before the next. */
  run(): boolean;
}

export class Timer<D = unknown> implements Entry {
  index = -1;
  /** Breaks ties, so that equal deadlines fire in the order set. */
  order = 0;
  /** A background timer neither keeps the process alive nor makes a virtual clock jump. */
  background = false;
  cancelled = false;
  readonly when: number;
  readonly #fire: (data: never) => boolean;
  readonly data: D;

  /** `fire` returns what {@link Entry.run} does. It takes `data` so that callers need no closure. */
  constructor(when: number, fire: (data: D) => boolean, data: D) {
    this.when = when;
    this.#fire = fire;
    this.data = data;
  }

  run(): boolean {
    return !this.cancelled && this.#fire(this.data as never);
  }
}

function firesBefore(a: Timer, b: Timer): boolean {
  return a.when < b.when || (a.when === b.when && a.order < b.order);
}

export class Timers {
  readonly #heap = new Heap(firesBefore);
  #added = 0;
  /** How many of the timers are not background timers. */
  foreground = 0;

  get first(): Timer | undefined {
    return this.#heap.first;
  }

  add(timer: Timer): void {
    timer.order = this.#added++;
    if (!timer.background) this.foreground++;
    this.#heap.add(timer);
  }

  remove(timer: Timer): void {
    if (timer.index < 0) return;
    if (!timer.background) this.foreground--;
    this.#heap.remove(timer);
  }
}
