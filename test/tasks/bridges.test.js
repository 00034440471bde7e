import assert from "node:assert/strict";
import { once, EventEmitter } from "node:events";
import { setTimeout as nodeSleep } from "node:timers/promises";
import {
  createTask,
  currentTask,
  getRunningLoop,
  interruptible,
  outsideTask,
  race,
  sleep,
  timeout,
  TimeoutError,
  withSignal,
} from "asyncio-ts";
import { cancelled, foreign, rejects, virtual } from "../support/harness.js";

virtual("withSignal turns the abort errors of Node's own calls into the cancel", async () => {
  await rejects(
    timeout(1, () => withSignal((signal) => nodeSleep(1e6, 0, { signal }))),
    TimeoutError,
  );
  assert.equal(
    await race([
      withSignal((signal) => once(new EventEmitter(), "x", { signal })),
      sleep(1, "won"),
    ]),
    "won",
  );
});

for (const settle of ["resolve", "reject"]) {
  virtual(`withSignal delivers a late ${settle}, with the cancel still pending`, async () => {
    const gate = foreign();
    let outcome;
    const task = createTask(async () => {
      outcome = await withSignal(() => gate.promise).catch((error) => error);
      await sleep(1);
      assert.fail("the cancel was lost");
    });
    await sleep(0);
    task.cancel();
    await sleep(0);
    gate[settle]("anyway");
    await cancelled(task);
    assert.equal(outcome, "anyway");
  });
}

virtual("withSignal starts nothing when a cancel is pending", () =>
  cancelled(
    createTask(() => {
      currentTask().cancel();
      return withSignal(() => assert.fail("it was called"));
    }),
  ),
);

virtual("interruptible stops waiting, and a later rejection is not unhandled", async () => {
  const gate = foreign();
  const task = createTask(() => interruptible(gate.promise));
  await sleep(0);
  await task.cancelAndWait();
  gate.reject(new Error("late"));
  assert.equal(await interruptible(Promise.resolve(1)), 1);
});

virtual("outsideTask escapes the caller's cancel, and stays on its loop", async () => {
  const loop = getRunningLoop();
  let escaped;
  await rejects(
    timeout(1, () => {
      escaped = outsideTask(() => sleep(10).then(() => [currentTask(), getRunningLoop()]));
      return sleep(10);
    }),
    TimeoutError,
  );
  assert.deepEqual(await escaped, [undefined, loop]);
});
