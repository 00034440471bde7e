import assert from "node:assert/strict";
import {
  createTask,
  currentTask,
  formatTaskTree,
  Future,
  InvalidStateError,
  Lock,
  Queue,
  sleep,
  timeout,
  timeoutAt,
  TimeoutError,
  waitFor,
  withSignal,
} from "asyncio-ts";
import { allTasksBlocked, runVirtual } from "asyncio-ts/testing";
import { cancelled, foreign, now, rejects, test, virtual, warningsOf } from "../support/harness.js";

virtual("slow cleanup has finished when the caller sees TimeoutError", async () => {
  const slow = () => sleep(100).finally(() => sleep(30));
  await rejects(timeout(10, slow), { name: "TimeoutError", message: "Timed out after 10 ms" });
  await rejects(waitFor(slow, 10), TimeoutError);
  await rejects(waitFor(createTask(slow), 10), TimeoutError);
  assert.deepEqual([now(), currentTask().cancelling], [120, 0]);
});

virtual("timeouts side by side in one task are independent", async () => {
  const outcomes = await Promise.allSettled([
    timeout(10, () => sleep(20)),
    timeout(30, () => sleep(20, "done")),
  ]);
  assert.deepEqual([outcomes[0].reason.name, outcomes[1].value], ["TimeoutError", "done"]);
});

virtual("a deadline can be read, moved and removed", async () => {
  let kept;
  await rejects(
    timeoutAt(10, async (deadline) => {
      kept = deadline;
      assert.deepEqual([deadline.when, deadline.expired], [10, false]);
      deadline.reschedule(null);
      await sleep(50);
      deadline.reschedule(60);
      await sleep(50);
    }),
    TimeoutError,
  );
  assert.deepEqual([now(), kept.expired], [60, true]);
  assert.throws(() => kept.reschedule(70), InvalidStateError);
});

virtual("a task that cancels itself and enters timeout(0) gets CancelledError", () =>
  cancelled(
    createTask(() => {
      currentTask().cancel();
      return timeout(0, () => sleep(1).finally(() => sleep(1)));
    }),
  ),
);

virtual("a timeout in a cancelled task's cleanup gives TimeoutError", async () => {
  const task = createTask(() => sleep(100).catch(() => timeout(5, () => sleep(100))));
  await sleep(1);
  task.cancel();
  await rejects(task, TimeoutError);
});

virtual("an outer timeout passes through an inner one that expires with it", async () => {
  await rejects(
    timeout(10, () =>
      timeout(10, () => sleep(100)).catch((error) => {
        assert.equal(error.name, "CancelledError");
        throw error;
      }),
    ),
    TimeoutError,
  );
});

virtual("a value that the body returns after the deadline is returned", async () => {
  assert.equal(await timeout(10, () => sleep(100).catch(() => "partial")), "partial");
});

// asyncio-ts: off
virtual(
  "a body in a foreign promise is left behind, in the tree, with its cancel pending",
  async ({ reports }) => {
    const gate = foreign();
    await rejects(
      timeout(10, async () => {
        await gate.promise;
        await cancelled(sleep(1));
        throw new Error("late");
      }),
      TimeoutError,
    );
    assert.equal(now(), 10);
    assert.match(formatTaskTree(), /outside the library.*timeout\(10\), left behind by task main/);
    gate.resolve();
    await sleep(1);
    assert.equal(reports.pop().exception.message, "late");
    assert.doesNotMatch(formatTaskTree(), /left behind/);
  },
);

virtual(
  "a body that reaches a foreign promise without having had its cancel is left behind",
  async () => {
    await rejects(
      timeout(10, async () => {
        await withSignal(
          (signal) => new Promise((resolve) => signal.addEventListener("abort", resolve)),
        );
        await foreign().promise;
      }),
      TimeoutError,
    );
  },
);

virtual("an outer cancel survives a body that is left behind", async () => {
  const task = createTask(() => timeout(10, () => foreign().promise));
  await sleep(1);
  task.cancel();
  await cancelled(task);
  assert.equal(now(), 10);
});

virtual("grace: Infinity waits for a foreign promise, and gives its value", async () => {
  const gate = foreign();
  createTask(() => sleep(20).then(() => gate.resolve("value")));
  assert.equal(await timeout(10, () => gate.promise, { grace: Infinity }), "value");
});

// asyncio-ts: off
virtual(
  "with a grace, a catch-all retry loop is left on time, reported, and stopped",
  async ({ reports }) => {
    let tries = 0;
    await rejects(
      timeout(
        10,
        async () => {
          for (; ; tries++) await sleep(1000).catch(() => {});
        },
        { grace: 5 },
      ),
      TimeoutError,
    );
    assert.equal(now(), 15);
    await sleep(10_000);
    assert.equal(tries, 102);
    assert.match(reports.pop().message, /swallowed its cancel 100 times/);
  },
);

test("without a grace, a warning names such a loop", async () => {
  const warnings = await warningsOf(() =>
    runVirtual(() =>
      timeout(10, async () => {
        while (now() < 20_000) await sleep(1000).catch(() => {});
      }),
    ),
  );
  assert.equal(warnings.length, 1);
  assert.match(
    warnings[0].message,
    /timeout\(10\), expired in task main.*sleep\(1000\).*swallowed/s,
  );
});

virtual(
  "the consumer of a generator is not cancelled by a timeout that it was stepped in",
  async () => {
    async function* numbers() {
      for (let number = 0; number < 3; number++) yield await timeout(10, () => sleep(1, number));
    }
    const steps = numbers();
    const seen = [(await timeout(10, () => steps.next())).value];
    for await (const number of steps) seen.push(await sleep(100, number));
    assert.deepEqual(seen, [0, 1, 2]);
  },
);

for (const putFirst of [true, false]) {
  virtual(
    `an item put at a getter's deadline, ${putFirst ? "before" : "after"} it, arrives once`,
    async () => {
      const queue = new Queue();
      const put = () => sleep(10).then(() => queue.putNowait("item"));
      const get = () => waitFor(queue.get(), 10).catch(() => queue.get());
      const tasks = (putFirst ? [put, get] : [get, put]).map((step) => createTask(step));
      assert.equal(await tasks[Number(putFirst)], "item");
      assert.equal(queue.size, 0);
    },
  );
}

virtual("waitFor truly cancels a library call, of one step or of several", async () => {
  const [queue, lock] = [new Queue(), new Lock()];
  await rejects(waitFor(queue.get(), 10), TimeoutError);
  queue.putNowait("kept");
  await rejects(
    waitFor(
      lock.hold(() => sleep(100)),
      10,
    ),
    TimeoutError,
  );
  assert.deepEqual([queue.size, lock.locked], [1, false]);
  assert.equal(await waitFor(queue.get(), 0), "kept");
});

virtual("waitFor only stops waiting for a foreign promise", async () => {
  const gate = foreign();
  await rejects(waitFor(gate.promise, 10), TimeoutError);
  gate.resolve("later");
  assert.equal(await waitFor(gate.promise, 0), "later");
});

virtual(
  "when work finishes as its caller is cancelled, neither the resource nor the cancel is lost",
  async () => {
    const inner = new Future();
    let resource;
    const caller = createTask(async () => {
      resource = await waitFor(inner, 100);
      await sleep(1);
      assert.fail("the cancel was lost");
    });
    await allTasksBlocked();
    inner.setResult("connection");
    caller.cancel();
    await cancelled(caller);
    assert.equal(resource, "connection");
  },
);

test("bad arguments are named", () => {
  assert.throws(
    () => timeout("5", () => {}),
    /timeout\(\): ms must be a number of milliseconds, but got '5'/,
  );
  assert.throws(() => timeout(5, Promise.resolve()), /Write timeout\(ms, \(\) => download/);
  assert.throws(() => timeout(5, () => {}, { grace: -1 }), RangeError);
  assert.throws(() => waitFor(5, () => {}), /work must be a function/);
  assert.throws(() => sleep(NaN), RangeError);
});
