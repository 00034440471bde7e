import assert from "node:assert/strict";
import fc from "fast-check";
import {
  createTask,
  LifoQueue,
  PriorityQueue,
  Queue,
  QueueEmpty,
  QueueFull,
  QueueShutDown,
  sleep,
} from "asyncio-ts";
import { now, rejects, test, virtual } from "../support/harness.js";

const drain = (queue) => Array.from({ length: queue.size }, () => queue.getNowait());

test("each queue gives items in its own order, as a model does", () => {
  const steps = fc.array(fc.option(fc.nat(5), { freq: 3 }), { maxLength: 200, size: "max" });
  fc.assert(
    fc.property(steps, (plan) => {
      for (const [queue, take] of [
        [new Queue(), (model) => model.shift()],
        [new LifoQueue(), (model) => model.pop()],
        [new PriorityQueue(), (model) => model.sort((a, b) => a[0] - b[0]).shift()],
      ]) {
        const model = [];
        for (const [index, priority] of plan.entries()) {
          if (priority !== null) queue.putNowait(model[model.push([priority, { index }]) - 1]);
          else if (!queue.empty) assert.equal(queue.getNowait(), take(model));
        }
        assert.equal(queue.size, model.length);
      }
    }),
    { seed: 1 },
  );
});

test("a PriorityQueue refuses an item without an order, and loses none when compare throws", () => {
  assert.throws(() => new PriorityQueue().putNowait({}), /unless compare is given/);
  const queue = new PriorityQueue(0, { compare: (a, b) => a.length - b.length });
  for (const item of ["ccc", "a", "bb"]) queue.putNowait(item);
  assert.throws(() => queue.putNowait(null), TypeError);
  assert.deepEqual(drain(queue), ["a", "bb", "ccc"]);
});

test("the nowait calls say why they cannot", () => {
  const queue = new Queue(1);
  assert.throws(() => queue.getNowait(), QueueEmpty);
  assert.throws(() => queue.taskDone(), /more often than items were put/);
  queue.putNowait(undefined);
  assert.throws(() => queue.putNowait(2), QueueFull);
});

virtual(
  "iteration goes on until the queue is shut down and empty, and join waits for taskDone",
  async () => {
    const queue = new Queue(2);
    const seen = [];
    const consumer = createTask(async () => {
      for await (const item of queue) {
        seen.push(await sleep(10, item));
        queue.taskDone();
      }
    });
    for (const item of [1, 2, 3, 4]) await queue.put(item);
    queue.shutdown();
    await queue.join();
    await consumer;
    assert.deepEqual([seen, now()], [[1, 2, 3, 4], 40]);
  },
);

virtual("an immediate shutdown drops the items, and wakes putters and joiners", async () => {
  const queue = new Queue(1);
  queue.putNowait(1);
  const [putting, joining] = [queue.put(2), queue.join()];
  queue.shutdown({ immediate: true });
  await Promise.all([
    rejects(putting, QueueShutDown),
    joining,
    rejects(queue.get(), QueueShutDown),
  ]);
});
