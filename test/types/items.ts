import type { Readable } from "node:stream";
import { batch, Broadcast, interval, type Items, iterate, map, merge, Queue } from "asyncio-ts";
import { typeOf } from "./expect.js";

declare const web: ReadableStream<Uint8Array>;
declare const node: Readable;
declare const dates: AsyncGenerator<Date, string>;
const queue = new Queue<string>();
const broadcast = new Broadcast<boolean>({ overflow: "dropOldest" });

typeOf(iterate([1])).is<Items<number>>();
typeOf(iterate([Promise.resolve(1)])).is<Items<number>>();
typeOf(iterate(dates)).is<Items<Date>>();
typeOf(iterate(web)).is<Items<Uint8Array>>();
typeOf(iterate(queue)).is<Items<string>>();
typeOf(iterate(broadcast)).is<Items<boolean>>();
typeOf(iterate(node as AsyncIterable<Buffer>)).is<Items<Buffer>>();
iterate(queue, { discard: (item) => typeOf(item).is<string>() });
// @ts-expect-error A number is no source.
iterate(1);
// @ts-expect-error The items are strings.
iterate(queue, { discard: (item: number) => item });

typeOf(interval(1)).is<Items<number>>();
typeOf(merge([queue, dates, interval(1)])).is<Items<string | Date | number>>();
merge([queue, broadcast], { discard: (item) => typeOf(item).is<string | boolean>() });
// @ts-expect-error It takes a list of sources.
merge(queue);

typeOf(batch(queue, { size: 2 })).is<Items<string[]>>();
typeOf(await batch(merge([queue, dates]), { size: 2 }).toArray()).is<(string | Date)[][]>();
batch(dates, { size: 2, discard: (item) => typeOf(item).is<Date>() });
// @ts-expect-error It needs a size.
batch(queue, { within: 1 });

typeOf(broadcast.subscribe({ discard: (item) => typeOf(item).is<boolean>() })).is<Items<boolean>>();
for await (const item of broadcast) typeOf(item).is<boolean>();
// @ts-expect-error The items are booleans.
await broadcast.publish(1);
// @ts-expect-error There is no such policy.
typeOf(new Broadcast({ overflow: "drop" }));

typeOf(map(queue, async (item) => item.length)).is<Items<number>>();
typeOf(map(web, (chunk) => chunk)).is<Items<Uint8Array>>();
map(batch(dates, { size: 2 }), (items) => items.length, {
  discard: (result) => typeOf(result).is<number>(),
  discardItem: (items) => typeOf(items).is<Date[]>(),
});
