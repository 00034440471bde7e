import type { Queue } from "../sync/queue.js";
import { type Closed, type Drop, type Offer, Reader } from "./reader.js";

/** Leaves each item in the queue until it is taken. Closing leaves the queue open, for its other users. */
export class QueueReader<T> extends Reader<T> {
  readonly queue: Queue<T>;
  readonly #changed = (): void => this.onChange();

  constructor(queue: Queue<T>) {
    super();
    this.queue = queue;
  }

  poll(): Offer {
    if (!this.queue.empty) return "item";
    if (this.queue.isShutDown) return "end";
    this.watch();
    return "nothing";
  }

  watch(): void {
    (this.queue.watchers ??= new Set()).add(this.#changed);
  }

  take(): T {
    return this.queue.getNowait();
  }

  close(_: Drop<T>, closed: Closed): void {
    this.queue.watchers?.delete(this.#changed);
    closed();
  }

  describe(): string {
    return `a ${this.queue.constructor.name}`;
  }
}
