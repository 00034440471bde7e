// A bounded queue makes the producers wait for the consumers.
import { gather, Queue, run, sleep, taskGroup } from "asyncio-ts";

const queue = new Queue<number>(2);
let total = 0;

async function produce(first: number) {
  for (let item = first; item < first + 5; item++) await queue.put(item);
}

async function consume() {
  for await (const item of queue) {
    await sleep(10);
    total += item;
  }
}

await run(() =>
  taskGroup(async (group) => {
    for (let count = 0; count < 3; count++) group.createTask(consume);
    await gather([() => produce(1), () => produce(6)]);
    queue.shutdown();
  }),
);
console.log("total:", total);
