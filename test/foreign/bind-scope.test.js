import assert from "node:assert/strict";
import { bindScope, createTask, currentTask, sleep } from "asyncio-ts";
import { cancelled, test, virtual } from "../support/harness.js";

virtual("a bound function runs in its task, whoever calls it", async () => {
  let listener;
  const task = createTask(async () => {
    listener = bindScope(function (ms) {
      return { self: this, task: currentTask(), wait: sleep(ms) };
    });
    await sleep(Infinity);
  });
  await sleep(0);
  const main = currentTask();
  const seen = listener.call("self", 1000);
  assert.ok(seen.self === "self" && seen.task === task && currentTask() === main);
  task.cancel();
  await cancelled(seen.wait);
  await cancelled(task);
});

test("bindScope needs a function", () => {
  assert.throws(() => bindScope(5), /bindScope\(\): fn/);
});
