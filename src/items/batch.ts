import type { Loop } from "../core/scheduling/loop.js";
import { type Discard, discardOf, type DiscardOptions, drop } from "../core/scopes/discard.js";
import { badArgument, checkDuration, checkInteger } from "../core/support/arguments.js";
import { Deque } from "../core/support/deque.js";
import { checkSource, type ItemOf, type Items, type Source } from "../tasks/items.js";
import { Alarm } from "./alarm.js";
import { ItemStream } from "./item-stream.js";
import { QueueReader } from "./queue-reader.js";
import { type Closed, type Drop, type Offer, Reader } from "./reader.js";
import { readerOf } from "./sources.js";

export interface BatchOptions<T = unknown> extends DiscardOptions<T> {
  /** The most items in a batch. One from a `Queue` is also full when the queue is. */
  size: number;
  /** How long after its first item a batch is given out, full or not, in milliseconds. By default it waits to be full. */
  within?: number | undefined;
}

abstract class Batcher<T, R extends Reader<T>> extends Reader<T[]> {
  protected readonly source: R;
  protected readonly size: number;
  protected readonly within: number;
  protected readonly loop: () => Loop;
  readonly #alarm = new Alarm(() => this.onChange());
  /** Someone is waiting, so it reads on by itself. */
  #wanted = false;

  constructor(source: R, size: number, within: number, loop: () => Loop) {
    super();
    this.source = source;
    this.size = size;
    this.within = within;
    this.loop = loop;
    source.onChange = () => {
      this.noteChange();
      if (this.#wanted && this.poll() !== "nothing") this.onChange();
    };
  }

  protected noteChange(): void {}

  /** For a batch that is not full, and is due at `due`. */
  protected offerAt(due: number): Offer {
    const loop = this.loop();
    if (due !== Infinity && due <= loop.clock.now()) return "item";
    this.#wanted = true;
    this.#alarm.set(loop, due);
    return "nothing";
  }

  override get timed(): boolean {
    return true;
  }

  override pause(): void {
    this.#wanted = false;
    this.#alarm.clear();
    this.source.pause();
  }

  close(give: Drop<T[]>, closed: Closed): void {
    this.pause();
    this.source.close((item) => give([item]), closed);
  }

  override scopes(): object[] {
    return this.source.scopes();
  }

  describe(): string {
    return this.source.describe();
  }
}

class Collector<T> extends Batcher<T, Reader<T>> {
  #items: T[] = [];
  #due = Infinity;

  poll(): Offer {
    const items = this.#items;
    while (items.length < this.size) {
      const offer = this.source.poll();
      if (offer === "nothing") return this.offerAt(this.#due);
      if (offer !== "item") {
        // What came before a failure is given out first.
        this.error = this.source.error;
        return items.length > 0 ? "item" : offer;
      }
      if (items.push(this.source.take()) === 1) this.#due = this.loop().clock.now() + this.within;
    }
    return "item";
  }

  take(): T[] {
    const items = this.#items;
    this.#items = [];
    this.#due = Infinity;
    this.pause();
    return items;
  }

  override close(give: Drop<T[]>, closed: Closed): void {
    if (this.#items.length > 0) give(this.take());
    super.close(give, closed);
  }
}

/** It only watches the queue fill, so the items are still there for others if the consumer leaves. */
class QueueBatcher<T> extends Batcher<T, QueueReader<T>> {
  /** When each item in the queue was first seen. */
  readonly #arrivals = new Deque<number>();

  protected override noteChange(): void {
    if (this.within === Infinity) return;
    const { size } = this.source.queue;
    const arrivals = this.#arrivals;
    while (arrivals.size > size) arrivals.shift();
    while (arrivals.size < size) arrivals.push(this.loop().clock.now());
  }

  poll(): Offer {
    const { queue } = this.source;
    this.source.watch();
    if (queue.size >= this.size || queue.full) return "item";
    if (queue.isShutDown) return queue.empty ? "end" : "item";
    this.noteChange();
    return this.offerAt(this.#arrivals.size > 0 ? this.#arrivals.at(0) + this.within : Infinity);
  }

  take(): T[] {
    const items: T[] = [];
    while (items.length < this.size && !this.source.queue.empty) items.push(this.source.take());
    this.pause();
    this.noteChange();
    return items;
  }
}

/**
 * Gives the items of `source` in arrays: when one is full, `within` ms after its first item, or when the source
 * ends or fails.
 *
 * The items of a `Queue` stay in it until their batch is given out. With another source, leaving the loop
 * gives each item of an unfinished batch to `discard`. If a `next()` is cancelled, it loses nothing.
 * @example
 * for await (const rows of batch(queue, { size: 100, within: 50 })) await insertAll(rows);
 */
export function batch<S extends Source<unknown>>(
  source: S,
  options: BatchOptions<ItemOf<S>>,
): Items<ItemOf<S>[]> {
  checkSource("batch(): source", source);
  if (Object(options) !== options)
    throw badArgument("batch(): options", "an object with a size", options);
  const discard = discardOf("batch()", options, ["size", "within", "discard"]);
  const { size, within = Infinity } = options;
  checkInteger("batch(): size", size, 1);
  checkDuration("batch(): within", within);
  const each: Discard | undefined =
    discard &&
    ((items: unknown[]) =>
      items.forEach((item) => drop(stream.findLoop(), "batch()", item, discard)));
  const stream: ItemStream<ItemOf<S>[]> = new ItemStream("batch", each, (loop) => {
    const reader = readerOf(source as Source<ItemOf<S>>, loop);
    return reader instanceof QueueReader
      ? new QueueBatcher<ItemOf<S>>(reader, size, within, loop)
      : new Collector(reader, size, within, loop);
  });
  return stream;
}
