import { operation } from "../core/scopes/operation.js";

/** A stream of items, for `for await`. Nothing is read until you ask for the first. */
export interface Items<T> extends AsyncIterableIterator<T, void, undefined> {
  return(value?: void | PromiseLike<void>): Promise<IteratorResult<T, void>>;
  /** Gives all the items that are left. If cancelled, closes the stream, as leaving a loop does. */
  toArray(): Promise<T[]>;
}

export function toArray<T>(items: AsyncIterable<T>): Promise<T[]> {
  return operation(async () => {
    const all: T[] = [];
    for await (const item of items) all.push(item);
    return all;
  });
}
