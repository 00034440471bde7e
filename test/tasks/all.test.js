import assert from "node:assert/strict";
import { all, createTask, ExceptionGroup, formatTaskTree, Queue, sleep } from "asyncio-ts";
import { cancelEverywhere } from "asyncio-ts/testing";
import { cancelled, now, rejects, test, virtual } from "../support/harness.js";

const failAfter = (ms, message) => () => sleep(ms).then(() => assert.fail(message));

virtual("all gives results in order, for any kind of work", async () => {
  const task = createTask(() => 4);
  const works = [() => sleep(2, 1), sleep(1, 2), Promise.resolve(3), task, task];
  assert.deepEqual(await all(works), [1, 2, 3, 4, 4]);
  assert.deepEqual(await all([]), []);
  assert.throws(() => all([42]), /all\(\): works\[0\] must be/);
});

virtual("a lone failure is thrown as it is, once the rest have stopped", async () => {
  const queue = new Queue();
  const slowToStop = () => sleep(100).finally(() => sleep(5));
  await rejects(all([slowToStop, failAfter(1, "lone"), queue.get()]), { message: "lone" });
  assert.equal(now(), 6);
  await queue.put("kept");
  assert.equal(queue.size, 1);
});

virtual("a failure in the others' cleanup is thrown too", async () => {
  const works = [() => sleep(100).finally(failAfter(1, "second")), failAfter(1, "first")];
  const { errors } = await rejects(all(works), ExceptionGroup);
  assert.deepEqual(
    errors.map(({ message }) => message),
    ["first", "second"],
  );
});

virtual("work that someone else cancels stops the rest", async () => {
  const child = createTask(() => sleep(100));
  const task = createTask(() => all([child, sleep(100)]));
  await sleep(1);
  assert.match(formatTaskTree(), /waits for all\(\), with 2 of 2 to go/);
  child.cancel();
  await cancelled(task);
  assert.equal(now(), 1);
});

test("a cancel at any point of all leaves no work running", () =>
  cancelEverywhere(async () => {
    let running = 0;
    const work = async () => {
      running++;
      try {
        await sleep(1);
        await sleep(1);
      } finally {
        await sleep(1).finally(() => running--);
      }
    };
    await all([work, work]).finally(() => assert.equal(running, 0));
  }));
