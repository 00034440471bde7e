import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import {
  createTask,
  DeadlockError,
  Event,
  Future,
  gather,
  waitFor,
  interruptible,
  sleep,
  timeout,
  TimeoutError,
  withSignal,
} from "asyncio-ts";
import { allTasksBlocked, runVirtual } from "asyncio-ts/testing";
import { foreign, now, real, rejects, test, virtual } from "../support/harness.js";

const DAY = 86_400_000;

test("a 30-day sleep is neither early nor slow, and clocks side by side are independent", async () => {
  const slept = (ms) => runVirtual(() => sleep(ms).then(now));
  assert.deepEqual(await Promise.all([slept(30 * DAY), slept(1)]), [30 * DAY, 1]);
});

virtual("the clock stands still during real I/O", async () => {
  const read = () => readFile(import.meta.filename);
  await timeout(DAY, async () => {
    await read();
    await withSignal(read);
    await interruptible(read());
  });
  assert.equal(now(), 0);
});

virtual("a timeout around a hang fires once that much real time has passed", async () => {
  const start = performance.now();
  await rejects(
    timeout(30, () => foreign().promise),
    TimeoutError,
  );
  assert.ok(performance.now() - start >= 30);
  await sleep(DAY);
  assert.equal(now(), DAY + 30);
});

virtual("a callback from outside the library may still wake a blocked program", async () => {
  const future = new Future();
  readFile(import.meta.filename).then(() => future.setResult("woken"));
  assert.equal(await future, "woken");
});

test("a blocked program is a deadlock, however busy Node is", async () => {
  for (const main of [() => new Event().wait(), () => sleep(Infinity)]) {
    await rejects(runVirtual(main, { deadlockAfter: 0 }), DeadlockError);
  }
});

for (const [clock, on] of Object.entries({ virtual, real })) {
  on(`allTasksBlocked waits out turns and foreign promises on the ${clock} clock`, async () => {
    let reached = false;
    const task = createTask(async () => {
      for (let turn = 0; turn < 10; turn++) await sleep(0);
      await readFile(import.meta.filename);
      reached = true;
      await sleep(DAY);
    });
    await allTasksBlocked();
    assert.deepEqual([reached, task.done], [true, false]);
    await task.cancelAndWait();
  });
}

virtual("async functions given to a combinator sleep in virtual time", async () => {
  const work = async (ms) => await sleep(ms);
  await gather([work(DAY), waitFor(work(2 * DAY), 3 * DAY)]);
  assert.equal(now(), 2 * DAY);
});
