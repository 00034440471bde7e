import { operation } from "../core/scopes/operation.js";
import { badArgument, refuseThenable } from "../core/support/arguments.js";
import { isWebStream } from "../core/support/idle-sources.js";

/** An iterable, an async iterable, a Node or web stream, or a `Queue`. */
export type Source<T> =
  | Iterable<T | PromiseLike<T>>
  | AsyncIterable<T>
  | { getReader(): { read(): Promise<{ done: boolean; value?: T }> } };

/** The type of a source's items. */
export type ItemOf<S> =
  S extends AsyncIterable<infer T>
    ? T
    : S extends Iterable<infer T>
      ? Awaited<T>
      : S extends Source<infer T>
        ? T
        : never;

/** A stream of items, for `for await`. Nothing is read until you ask for the first. */
export interface Items<T> extends AsyncIterableIterator<T, void, undefined>, AsyncDisposable {
  /** Closes the stream and its sources, as leaving a loop does. */
  return(value?: void | PromiseLike<void>): Promise<IteratorResult<T, void>>;
  /** Gives all the items that are left. If it fails or is cancelled, those that it had go to `discard`. */
  toArray(): Promise<T[]>;
}

export function checkSource(what: string, source: unknown): void {
  refuseThenable(what, source);
  const object = Object(source) as object;
  if (Symbol.iterator in object || Symbol.asyncIterator in object || isWebStream(object)) return;
  throw badArgument(what, "an iterable or an async iterable", source);
}

export function toArray<T>(items: AsyncIterable<T>, discard: (item: T) => void): Promise<T[]> {
  return operation(async () => {
    const all: T[] = [];
    try {
      for await (const item of items) all.push(item);
    } catch (error) {
      for (const item of all) discard(item);
      throw error;
    }
    return all;
  });
}
