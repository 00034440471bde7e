import type { Loop } from "../core/scheduling/loop.js";
import { Queue } from "../sync/queue.js";
import type { Source } from "../tasks/items.js";
import { ItemStream } from "./item-stream.js";
import { IteratorReader } from "./iterator-reader.js";
import { QueueReader } from "./queue-reader.js";
import type { Reader } from "./reader.js";

/** What makes a fresh stream for each of its readers, as a `Broadcast` does. */
export const SUBSCRIBE = Symbol("subscribe");

export function readerOf<T>(source: Source<T>, loop: () => Loop): Reader<T> {
  const subscribe = Reflect.get(Object(source), SUBSCRIBE) as (() => Source<T>) | undefined;
  if (subscribe !== undefined) return readerOf(subscribe.call(source), loop);
  if (source instanceof Queue) return new QueueReader(source as Queue<T>);
  if (!(source instanceof ItemStream)) return new IteratorReader(source as Iterable<T>, loop);
  source.loopOfConsumer = loop;
  return source as ItemStream<T>;
}
