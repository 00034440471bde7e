import assert from "node:assert/strict";
import {
  coroutine,
  createTask,
  ensureFuture,
  gather,
  getCoroutineState,
  isCoroutine,
  isCoroutineFunction,
  sleep,
  waitFor,
} from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { cancelled, now, rejects, test, virtual, warningsOf } from "../support/harness.js";

virtual("a coroutine runs once, when it is awaited or scheduled", async () => {
  const states = [];
  const lazy = coroutine(async (value) => {
    states.push(getCoroutineState(call));
    return await sleep(5, value);
  });
  const call = lazy(3);
  assert.ok(isCoroutine(call) && isCoroutineFunction(lazy) && !isCoroutineFunction(async () => {}));
  await sleep(1);
  states.push(getCoroutineState(call));
  const task = createTask(call);
  await sleep(1);
  states.push(getCoroutineState(call));
  assert.equal(await task, 3);
  assert.deepEqual(
    [...states, getCoroutineState(call)],
    ["created", "running", "suspended", "closed"],
  );
  assert.equal(task.coroutine, call);
  await rejects(call, /runs only once/);
});

virtual("generators wait with yield* on Futures and on each other", async () => {
  const inner = coroutine(function* (ms) {
    return yield* ensureFuture(sleep(ms, ms));
  });
  const outer = coroutine(function* () {
    const twice = inner(5);
    return (yield* inner(10)) + (yield* gather([twice, twice]))[1] + (yield sleep(1, 1));
  });
  assert.deepEqual([await waitFor(outer(), 100), now()], [16, 16]);
});

virtual("a cancel is thrown into a generator, whose finally can wait", async () => {
  const task = createTask(
    coroutine(function* () {
      try {
        yield* createTask(() => sleep(100));
      } finally {
        yield* createTask(() => sleep(7));
      }
    })(),
  );
  await sleep(1);
  task.cancel();
  await cancelled(task);
  assert.equal(now(), 8);
});

test("only a coroutine that is never awaited gets a warning", async () => {
  const warnings = await warningsOf(() =>
    runVirtual(async () => {
      coroutine(async function forgotten() {})();
      coroutine(async function closed() {})().close();
      createTask(coroutine(async function unstarted() {})()).cancel();
    }),
  );
  assert.deepEqual(
    warnings.map(({ message }) => message.split(",")[0]),
    ["Coroutine forgotten was never awaited"],
  );
});
