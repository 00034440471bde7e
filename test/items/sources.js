// One of each kind of source. Each gives what it is `push`ed, is idle otherwise, and knows if it was closed.
import { EventEmitter, on } from "node:events";
import { Readable } from "node:stream";
import { iterate, Queue } from "asyncio-ts";

export const SOURCES = {
  "a Node stream"() {
    const source = new Readable({ objectMode: true, read() {} });
    return { source, push: (item) => source.push(item), closed: () => source.destroyed };
  },
  "a web stream"() {
    let controller,
      closed = false;
    const source = new ReadableStream({
      start: (given) => (controller = given),
      cancel: () => new Promise(() => (closed = true)),
    });
    return { source, push: (item) => controller.enqueue(item), closed: () => closed };
  },
  "events.on"() {
    const emitter = new EventEmitter();
    return {
      source: on(emitter, "item"),
      push: (item) => emitter.emit("item", item),
      closed: () => emitter.listenerCount("item") === 0,
    };
  },
  "a generator in a library wait"() {
    const queue = new Queue();
    let closed = false;
    async function* items() {
      try {
        for (;;) yield await queue.get();
      } finally {
        closed = true;
      }
    }
    return { source: items(), push: (item) => queue.putNowait(item), closed: () => closed };
  },
  "an iterator that never answers again"() {
    const items = [];
    let closed = false;
    const next = () =>
      new Promise((resolve) => items.length > 0 && resolve({ value: items.shift() }));
    const source = {
      [Symbol.asyncIterator]: () => ({ next, return: () => new Promise(() => (closed = true)) }),
    };
    return { source, push: (item) => items.push(item), closed: () => closed, deaf: true };
  },
  "another stream of items"() {
    const { source, ...rest } = SOURCES["a web stream"]();
    return { source: iterate(source), ...rest };
  },
};
