// The traces pass even if a turn ends after some fixed number of microtasks. These do not.
import assert from "node:assert/strict";
import { createTask, Event, gather, sleep } from "asyncio-ts";
import { real, virtual } from "./harness.js";

async function returnThrough(depth, wait) {
  // Without this first step, so deep a call would overflow the stack.
  await undefined;
  await (depth === 0 ? wait() : returnThrough(depth - 1, wait));
}

for (const [clock, test] of Object.entries({ real, virtual })) {
  for (const depth of [1, 10, 100, 1000, 50_000]) {
    test(`a task runs alone through ${depth} async functions, on the ${clock} clock`, async () => {
      const go = new Event();
      const order = [];
      const tasks = [depth, 0, depth, 0].map((each, index) =>
        createTask(async () => {
          for (const wait of [() => go.wait(), () => sleep(0)]) {
            await returnThrough(each, wait);
            order.push(index);
          }
        }),
      );
      await sleep(0);
      go.set();
      await gather(tasks);
      assert.deepEqual(order, [0, 1, 2, 3, 0, 1, 2, 3]);
    });
  }
}
