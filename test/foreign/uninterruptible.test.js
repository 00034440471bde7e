import assert from "node:assert/strict";
import {
  all,
  createTask,
  currentSignal,
  currentTask,
  formatTaskTree,
  Lock,
  outsideTask,
  race,
  sleep,
  timeout,
  TimeoutError,
  uninterruptible,
} from "asyncio-ts";
import { cancelEverywhere, runVirtual } from "asyncio-ts/testing";
import { cancelled, now, rejects, test, virtual } from "../support/harness.js";

const foreignSleep = (ms) => outsideTask(() => sleep(ms));

// asyncio-ts: off
virtual("it runs to its end with a cancel pending, which comes afterwards", async () => {
  let value;
  const task = createTask(async () => {
    currentTask().cancel();
    value = await uninterruptible(async () => {
      await sleep(10);
      return [currentTask(), currentSignal().aborted];
    });
    await sleep(100);
  });
  await cancelled(task);
  assert.deepEqual([value, now()], [[task, false], 10]);
});

virtual("a timeout around it waits, and returns what it committed", async () => {
  const commit = () => uninterruptible(() => foreignSleep(20).then(() => "committed"));
  const body = () => {
    // As a client leaves one after an earlier call.
    currentSignal().addEventListener("abort", () => {});
    return commit();
  };
  assert.equal(await timeout(5, body), "committed");
  await rejects(
    timeout(5, () => commit().then(() => sleep(1))),
    TimeoutError,
  );
  assert.equal(now(), 40);
});

virtual("signals from around it are aborted only once it has ended", async () => {
  let abortedAt;
  const body = async () => {
    const aborted = new Promise((resolve) => currentSignal().addEventListener("abort", resolve));
    await uninterruptible(() => sleep(20));
    await aborted;
    abortedAt = now();
  };
  await rejects(timeout(5, body), TimeoutError);
  assert.equal(abortedAt, 20);
});

virtual("an explicit grace ends the caller's wait, and not the work", async () => {
  let finished = false;
  const work = async () => {
    for (let step = 0; step < 200; step++) await sleep(1);
    finished = true;
  };
  await rejects(
    timeout(5, () => uninterruptible(work), { grace: 10 }),
    TimeoutError,
  );
  assert.equal(now(), 15);
  await sleep(200);
  assert.ok(finished);
});

virtual("a timeout inside it works, and its failure is thrown", async () => {
  await rejects(
    uninterruptible(() => timeout(5, () => sleep(10))),
    TimeoutError,
  );
  await rejects(
    uninterruptible(() => assert.fail("at once")),
    /at once/,
  );
  assert.throws(() => uninterruptible(Promise.resolve()), /uninterruptible\(\) needs a function/);
});

virtual("a race waits for a loser that is in it", async () => {
  assert.equal(await race([uninterruptible(() => sleep(20, "slow")), sleep(5, "quick")]), "quick");
  assert.equal(now(), 20);
});

virtual("the task tree shows its waits under its task", async () => {
  const task = createTask(() => timeout(50, () => uninterruptible(() => sleep(20))), {
    name: "save",
  });
  await sleep(10);
  assert.equal(
    formatTaskTree(),
    "main: running\n└─ save: waits for sleep(20) (10 ms) [in timeout(50), 40 ms left > uninterruptible]",
  );
  await task;
});

test("the end of run waits for it, in a task or not", async () => {
  const done = [];
  const work = (name, ms) => uninterruptible(() => sleep(ms).then(() => done.push(name)));
  await runVirtual(async () => {
    createTask(() => work("task", 10));
    void outsideTask(() => work("no task", 20));
    await sleep(1);
  });
  assert.deepEqual(done, ["task", "no task"]);
});

test("a cancel at any point leaves it whole or not begun", async () => {
  const points = await cancelEverywhere(async () => {
    const [lock, accounts] = [new Lock(), [1, 0]];
    try {
      await sleep(1);
      await uninterruptible(() =>
        lock.hold(async () => {
          accounts[0]--;
          await uninterruptible(() => sleep(1));
          accounts[1]++;
        }),
      );
    } finally {
      assert.equal(accounts[0] + accounts[1], 1);
    }
  });
  assert.ok(points >= 5);
});

test("the end of run spares the tasks that work for it", async () => {
  let results;
  await runVirtual(async () => {
    createTask(
      async () => (results = await uninterruptible(() => all([() => sleep(10, "whole")]))),
    );
    await sleep(1);
  });
  assert.deepEqual(results, ["whole"]);
});
