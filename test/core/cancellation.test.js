import assert from "node:assert/strict";
import {
  createTask,
  currentTask,
  Event,
  Future,
  gather,
  Lock,
  Queue,
  sleep,
  timeout,
} from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { cancelled, foreign, now, rejects, test, virtual, warningsOf } from "../support/harness.js";
import { program } from "../support/programs.js";

virtual(
  "a cancel is thrown once, from every current wait of the scope and its children",
  async () => {
    const task = createTask(async () => {
      const outcomes = await Promise.allSettled([
        sleep(100),
        new Event().wait(),
        timeout(50, () => sleep(100)),
      ]);
      await sleep(5);
      return outcomes.map(({ reason }) => reason.name);
    });
    await sleep(1);
    task.cancel();
    task.cancel();
    assert.deepEqual(await task, Array(3).fill("CancelledError"));
    assert.deepEqual([now(), task.cancelling], [6, 2]);
  },
);

virtual("a pending cancel reaches every wait that is started together", async () => {
  const [first, second] = [new Future(), new Future()];
  currentTask().cancel();
  const outcomes = await Promise.allSettled([first, second]);
  currentTask().uncancel();
  assert.deepEqual(
    [first.cancelled, second.cancelled, outcomes[1].status],
    [true, true, "rejected"],
  );
  await sleep(1);
});

virtual("cancelling a task cancels the Future that it awaits", async () => {
  const future = new Future();
  const task = createTask(async () => await future);
  await sleep(1);
  task.cancel();
  await cancelled(task);
  assert.ok(future.cancelled);
});

virtual("a task cancelled before its start never runs", async () => {
  const task = createTask(() => assert.fail("it ran"));
  task.cancel();
  await cancelled(task);
});

virtual(
  "a cancel in a foreign promise is delivered by the next wait, even one that would not block",
  async () => {
    const gate = foreign();
    const [queue, lock] = [new Queue(), new Lock()];
    queue.putNowait("item");
    const calls = [
      () => queue.get(),
      () => queue.put("more"),
      () => lock.acquire(),
      () => undefined,
    ];
    const tasks = calls.map((call) => createTask(() => gate.promise.then(call)));
    await sleep(0);
    for (const task of tasks) task.cancel();
    gate.resolve();
    for (const task of tasks) await cancelled(task);
    assert.deepEqual([queue.size, lock.locked], [1, false]);
  },
);

virtual("a branch in a foreign promise keeps its cancel when a sibling takes it", async () => {
  const gate = foreign();
  let branch;
  const task = createTask(() =>
    Promise.all([sleep(100), (branch = timeout(null, () => gate.promise.then(() => sleep(100))))]),
  );
  await sleep(0);
  await task.cancelAndWait();
  gate.resolve();
  await cancelled(branch);
});

virtual("uncancel withdraws a cancel that has not been delivered", async () => {
  currentTask().cancel();
  assert.equal(currentTask().uncancel(), 0);
  assert.equal(await sleep(1, "slept"), "slept");
});

virtual(
  "a parent cancelled during cancelAndWait waits for the child, and ends cancelled",
  async () => {
    const child = createTask(() => sleep(100).catch(() => sleep(10).catch(() => sleep(10))));
    const parent = createTask(async () => {
      await child.cancelAndWait();
      assert.fail("the parent went on");
    });
    await sleep(5);
    parent.cancel();
    await cancelled(parent);
    assert.ok(child.done);
  },
);

virtual("cancelAndWait throws the failure of the task's cleanup", async () => {
  const task = createTask(() => sleep(100).finally(() => JSON.parse("{")));
  await sleep(1);
  await rejects(task.cancelAndWait(), SyntaxError);
});

for (const length of [2, 500]) {
  virtual(`a cycle of ${length} tasks that await each other can be cancelled`, async () => {
    const tasks = Array.from({ length }, (_, index) =>
      createTask(() => tasks[(index + 1) % length]),
    );
    await sleep(1);
    tasks[0].cancel();
    await gather(tasks, { returnExceptions: true });
    assert.ok(tasks.every((task) => task.cancelled));
  });
}

test("a cancelled wait that nobody awaits raises no unhandledRejection", async () => {
  const { stdout, stderr } = await program(`await aio.run(async () => {
    const task = aio.createTask(() => {
      aio.sleep(1e6), new aio.Queue().get(), aio.timeout(1e6, () => aio.sleep(1e6));
      return aio.sleep(1e6);
    });
    await aio.sleep(0);
    await task.cancelAndWait();
  });
  setImmediate(() => console.log("alive"));`).ended;
  assert.deepEqual([stdout, stderr], ["alive\n", ""]);
});

test("a swallowed cancel gets one warning, which names the task, its wait and the fix", async () => {
  const warnings = await warningsOf(() =>
    runVirtual(async () => {
      const swallow = (name, then) =>
        createTask(
          async () => {
            await sleep(100).catch(then);
            await sleep(20_000);
          },
          { name },
        );
      const tasks = [
        swallow("careless", () => {}),
        swallow("deliberate", () => currentTask().uncancel()),
      ];
      await sleep(1);
      for (const task of tasks) task.cancel();
      await gather(tasks);
    }),
  );
  assert.equal(warnings.length, 1);
  assert.match(
    warnings[0].message,
    /task careless after 5 s. It waits for sleep\(20000\).*rethrowIfCancelled/s,
  );
});

virtual("task.catch takes no cancel from the code that only set it up", async () => {
  const gate = foreign();
  const background = createTask(() => sleep(50, "unharmed"));
  await rejects(
    timeout(10, () => (background.catch(() => {}), gate.promise)),
    { name: "TimeoutError" },
  );
  assert.equal(await background, "unharmed");
  const awaited = createTask(() => sleep(50));
  await rejects(
    timeout(10, () => awaited.finally(() => {})),
    { name: "TimeoutError" },
  );
  assert.ok(awaited.cancelled);
});

virtual("what an expired timeout leaves over does not use up a later cancel", () =>
  cancelled(
    createTask(async () => {
      await timeout(10, () => Promise.all([sleep(100), timeout(50, () => sleep(100))])).catch(
        () => {},
      );
      currentTask().cancel();
      await new Promise((resolve) => setImmediate(resolve));
      await sleep(1);
    }),
  ),
);
