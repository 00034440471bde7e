import type { Queue } from "../sync/queue.js";
import { forgetCollection, whenCollected } from "./collected.js";
import { type Closed, type Drop, type Offer, Reader } from "./reader.js";

/** The queue holds the reader weakly, or it would keep each stream that was dropped. Gives what undoes this. */
function watchWeakly(watchers: Set<() => void>, reader: WeakRef<Reader<unknown>>): () => void {
  const changed = (): void => reader.deref()?.onChange();
  watchers.add(changed);
  return () => void watchers.delete(changed);
}

/** Leaves each item in the queue until it is taken. Closing leaves the queue open, for its other users. */
export class QueueReader<T> extends Reader<T> {
  readonly queue: Queue<T>;
  #unwatch: (() => void) | undefined;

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
    if (this.#unwatch !== undefined) return;
    this.#unwatch = watchWeakly((this.queue.watchers ??= new Set()), new WeakRef(this));
    whenCollected(this, this.#unwatch);
  }

  take(): T {
    return this.queue.getNowait();
  }

  close(_: Drop<T>, closed: Closed): void {
    this.#unwatch?.();
    forgetCollection(this);
    closed();
  }

  describe(): string {
    return `a ${this.queue.constructor.name}`;
  }
}
