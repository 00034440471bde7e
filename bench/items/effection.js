// Effection's core has no merge or batch, so these are the cheapest that its parts make. Its queues and
// channels have no bound, so it does less than the others: no producer ever waits.
import { createChannel, createQueue, run, sleep, spawn, subscribe } from "effection";
import { BATCH, numbers, quarters, SUBSCRIBERS } from "./work.js";

function* drain(subscription, see) {
  for (let step = yield* subscription.next(); !step.done; step = yield* subscription.next())
    see(step.value);
}

export default {
  merge: (size, see) =>
    run(function* () {
      const queue = createQueue();
      const sources = quarters(size);
      let open = sources.length;
      for (const source of sources) {
        yield* spawn(function* () {
          yield* drain(subscribe(source), (item) => queue.add(item));
          if (--open === 0) queue.close();
        });
      }
      yield* drain(queue, see);
    }),

  batch: (size, see) =>
    run(function* () {
      const batches = createQueue();
      let items = [];
      const flush = () => (batches.add(items), (items = []));
      yield* spawn(function* () {
        const source = subscribe(numbers(0, size));
        let timer;
        for (let step = yield* source.next(); !step.done; step = yield* source.next()) {
          if (items.push(step.value) === 1) {
            timer = yield* spawn(function* () {
              yield* sleep(BATCH.within);
              flush();
            });
          }
          if (items.length < BATCH.size) continue;
          flush();
          yield* timer.halt();
        }
        if (items.length > 0) flush();
        batches.close();
      });
      yield* drain(batches, see);
    }),

  broadcast: (size, see) =>
    run(function* () {
      const channel = createChannel();
      const tasks = [];
      for (let count = 0; count < SUBSCRIBERS; count++) {
        const subscription = yield* channel;
        tasks.push(yield* spawn(() => drain(subscription, see)));
      }
      for (let number = 0; number < size; number++) yield* channel.send(number);
      yield* channel.close();
      for (const task of tasks) yield* task;
    }),
};
