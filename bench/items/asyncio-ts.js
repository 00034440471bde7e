import { batch, Broadcast, merge, run, taskGroup } from "asyncio-ts";
import { BATCH, CAPACITY, numbers, quarters, SUBSCRIBERS } from "./work.js";

async function drain(items, see) {
  for await (const item of items) see(item);
}

export default {
  merge: (size, see) => run(() => drain(merge(quarters(size)), see)),

  batch: (size, see) => run(() => drain(batch(numbers(0, size), BATCH), see)),

  broadcast: (size, see) =>
    run(() =>
      taskGroup(async (group) => {
        const broadcast = new Broadcast({ capacity: CAPACITY });
        for (let count = 0; count < SUBSCRIBERS; count++) {
          const items = broadcast.subscribe();
          group.createTask(() => drain(items, see));
        }
        for (let number = 0; number < size; number++) await broadcast.publish(number);
        broadcast.shutdown();
      }),
    ),
};
