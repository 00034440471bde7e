import { discardOf, type DiscardOptions } from "../core/scopes/discard.js";
import { toArray } from "../core/support/arguments.js";
import { Deque } from "../core/support/deque.js";
import { checkSource, type ItemOf, type Items, type Source } from "../tasks/items.js";
import { ItemStream } from "./item-stream.js";
import { type Closed, type Drop, type Offer, Reader } from "./reader.js";
import { readerOf } from "./sources.js";

class Merger<T> extends Reader<T> {
  readonly #sources: Reader<T>[];
  /** Those that may have something. One that gives an item goes to the back, which makes it fair. */
  readonly #line = new Deque<Reader<T>>();
  /** Those that had nothing, and will say when that changes. */
  readonly #waiting = new Set<Reader<T>>();
  /** Those among them that have timers. They run only while the consumer waits. */
  readonly #timed = new Set<Reader<T>>();

  constructor(sources: Reader<T>[]) {
    super();
    this.#sources = sources;
    for (const source of sources) {
      this.#line.push(source);
      source.onChange = () => {
        if (this.#waiting.delete(source)) this.#line.push(source);
        this.onChange();
      };
    }
  }

  poll(): Offer {
    const line = this.#line;
    while (line.size > 0) {
      const source = line.at(0);
      const offer = source.poll();
      if (offer === "failure") this.error = source.error;
      if (offer === "item" || offer === "failure") return offer;
      line.shift();
      if (offer !== "nothing") continue;
      this.#waiting.add(source);
      if (source.timed) this.#timed.add(source);
    }
    return this.#waiting.size > 0 ? "nothing" : "end";
  }

  take(): T {
    const source = this.#line.shift();
    const item = source.take();
    if (this.#timed.size > 0) this.pause();
    this.#line.push(source);
    return item;
  }

  override get timed(): boolean {
    return this.#timed.size > 0;
  }

  override pause(): void {
    for (const source of this.#timed) {
      source.pause();
      if (this.#waiting.delete(source)) this.#line.push(source);
    }
    this.#timed.clear();
  }

  close(drop: Drop<T>, closed: Closed): void {
    let open = this.#sources.length;
    let first: { error: unknown } | undefined;
    if (open === 0) closed();
    for (const source of this.#sources) {
      source.close(drop, (failure) => {
        first ??= failure;
        if (--open === 0) closed(first);
      });
    }
  }

  override scopes(): object[] {
    return this.#sources.flatMap((source) => source.scopes());
  }

  describe(): string {
    return `${this.#sources.length} sources`;
  }
}

/**
 * Gives the items of all the `sources` as they come. Sources that are ready take turns, and each is read at
 * most one item ahead.
 *
 * One source's failure closes the rest, and is thrown. So does leaving the loop. Items that had been read go
 * to `discard`. If a `next()` is cancelled, it loses nothing.
 * @example
 * for await (const event of merge([tokens, interval(15_000)])) send(event);
 */
export function merge<S extends Source<unknown>>(
  sources: Iterable<S>,
  options?: DiscardOptions<ItemOf<S>>,
): Items<ItemOf<S>> {
  const list = toArray("merge(): sources", sources) as Source<ItemOf<S>>[];
  for (const [index, source] of list.entries()) checkSource(`merge(): sources[${index}]`, source);
  const streams = list.filter((source) => source instanceof ItemStream);
  if (new Set(streams).size < streams.length)
    throw new TypeError("merge(): sources has the same stream twice.");
  const discard = discardOf("merge()", options);
  return new ItemStream(
    "merge",
    discard,
    (loop) => new Merger(list.map((source) => readerOf(source, loop))),
  );
}
