// Two copies of the library in one thread cannot see each other's tasks, so they say so.
import { channel } from "node:diagnostics_channel";
import { mainRealm, warn } from "./host.js";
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
    const { prefix: own, bundled } = place();
    // Test runners load the same files again for each test file. In a bundle, as under Next.js,
    // two copies can have one path.
    if (!bundled || mainRealm !== globalThis) known.add(own);
    if (known.has(other)) return;
    known.add(other);
    warn(
      "ASYNCIO_TWO_COPIES",
      `Two copies of asyncio-ts are in use:\n  ${own}\n  ${String(other)}\n` +
        "A cancel or timeout of one does not reach the waits of the other, which can lose items. " +
        'Keep one: "npm ls asyncio-ts" shows who brings each. If one is a bundle, leave asyncio-ts out of it. ' +
        'Under Next.js, wrap the config in withAsyncio() from "asyncio-ts/next".',
    );
  });
}
