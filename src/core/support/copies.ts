// Two copies of the library in one thread cannot see each other's tasks, so they say so.
import { channel } from "node:diagnostics_channel";
import { warn } from "./host.js";
import { place } from "./place.js";

let announced = false;

/** The first copy to be used listens, and each later one tells it where it is. */
export function announceCopy(): void {
  if (announced) return;
  announced = true;
  const copies = channel("asyncio-ts:copy");
  if (copies.hasSubscribers) return copies.publish(place().prefix);
  const known = new Set<unknown>();
  copies.subscribe((other) => {
    const own = place().prefix;
    // Jest loads the same files again for each test file.
    if (known.add(own).has(other)) return;
    known.add(other);
    warn(
      "ASYNCIO_TWO_COPIES",
      `Two copies of asyncio-ts are in use:\n  ${own}\n  ${String(other)}\n` +
        "A cancel or timeout of one does not reach the waits of the other, which can lose items. " +
        'Keep one: "npm ls asyncio-ts" shows who brings each. If one is a bundle, leave asyncio-ts out of it.',
    );
  });
}
