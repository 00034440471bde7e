import type { Loop } from "../core/scheduling/loop.js";
import { Queue } from "../sync/queue.js";
import type { Source } from "../tasks/items.js";
import { Broadcast } from "./broadcast.js";
import { ItemStream } from "./item-stream.js";
import { IteratorReader } from "./iterator-reader.js";
import { QueueReader } from "./queue-reader.js";
import type { Reader } from "./reader.js";

export function readerOf<T>(source: Source<T>, loop: () => Loop): Reader<T> {
  if (source instanceof Broadcast) return readerOf((source as Broadcast<T>).subscribe(), loop);
  if (source instanceof Queue) return new QueueReader(source as Queue<T>);
  if (!(source instanceof ItemStream)) return new IteratorReader(source as Iterable<T>, loop);
  source.feed(loop);
  return source as ItemStream<T>;
}
