import { currentLoop, scopeStorage } from "../core/scheduling/current.js";
import { noop } from "../core/support/host.js";
import { interrupterOf, isWebStream, iteratorOfWebStream } from "../core/support/idle-sources.js";
import type { Source } from "./items.js";

/** The source of a `map`, which can be closed in the middle of a step. */
export class MapSource<T> {
  /** For the one loop that reads it. */
  readonly items: Iterable<T> | AsyncIterable<T>;
  /** It was closed during a step, whose failure is then no news. */
  interrupted = false;
  readonly #source: Source<T>;
  #close: ((error: Error) => void) | undefined;

  constructor(source: Source<T>) {
    this.#source = source;
    const web = isWebStream(source);
    const open = (): AsyncIterator<T> =>
      web
        ? iteratorOfWebStream(source as ReadableStream<T>)
        : (source as AsyncIterable<T>)[Symbol.asyncIterator]();
    this.items =
      web || Symbol.asyncIterator in Object(source)
        ? { [Symbol.asyncIterator]: () => this.#watch(source, open()) }
        : (source as Iterable<T>);
  }

  #watch(source: unknown, iterator: AsyncIterator<T>): AsyncIterator<T> {
    const interrupt = interrupterOf(source, iterator);
    // A generator gets the cancel in its step, and closes itself.
    if (
      interrupt === undefined &&
      Object.prototype.toString.call(iterator) === "[object AsyncGenerator]"
    )
      return iterator;
    let returned: Promise<IteratorResult<T>> | undefined;
    const close = async (): Promise<IteratorResult<T>> =>
      (await iterator.return?.()) ?? { done: true, value: undefined };
    this.#close = interrupt ?? (() => void (returned = close()).catch(noop));
    return { next: () => iterator.next(), return: () => returned ?? close() };
  }

  /** For a source that no loop has begun to read. Its cleanup is not waited for. */
  closeUnread(error: Error): void {
    const close = async (): Promise<void> => {
      const { items } = this;
      const iterator =
        Symbol.asyncIterator in Object(items)
          ? (items as AsyncIterable<T>)[Symbol.asyncIterator]()
          : (items as Iterable<T>)[Symbol.iterator]();
      // The iterator of a Node stream does nothing to it before its first step.
      if (!("next" in Object(this.#source))) this.#close?.(error);
      await iterator.return?.();
    };
    scopeStorage.run(currentLoop().root, close).catch(noop);
  }

  interrupt(error: Error): void {
    this.interrupted = this.#close !== undefined;
    this.#close?.(error);
  }
}
