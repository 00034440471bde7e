import assert from "node:assert/strict";
import {
  createTask,
  formatTaskTree,
  outsideTask,
  retry,
  sleep,
  timeout,
  TimeoutError,
} from "asyncio-ts";
import { cancelEverywhere, explore, runVirtual } from "asyncio-ts/testing";
import { cancelled, now, rejects, test, virtual } from "../support/harness.js";

const fail = (attempt) => assert.fail(`attempt ${attempt}`);

async function pauses() {
  const [announced, times] = [[], []];
  const onRetry = (error, attempt, delay) => {
    assert.equal(error.message, `attempt ${attempt}`);
    announced.push(delay);
  };
  const call = (attempt) => (times.push(now()), fail(attempt));
  await rejects(retry(call, { attempts: 6, delay: 100, maxDelay: 500, onRetry }), /attempt 6/);
  assert.deepEqual(
    times.slice(1).map((time, index) => time - times[index]),
    announced,
  );
  for (const [index, longest] of [100, 200, 400, 500, 500].entries()) {
    assert.ok(announced[index] >= longest / 2 && announced[index] <= longest);
  }
  return announced.join();
}

test("pauses double up to their limit, with jitter that the test kit seeds", async () => {
  const bySeed = [];
  for (const seed of [1, 2, 1])
    await explore(async () => bySeed.push(await pauses()), { seed, runs: 1 });
  assert.notEqual(bySeed[0], bySeed[1]);
  assert.equal(bySeed[0], bySeed[2]);
  assert.equal(await runVirtual(pauses), await runVirtual(pauses));
});

virtual("retry gives the first success, and stops where retryIf says", async () => {
  assert.equal(await retry((attempt) => (attempt < 3 ? fail(attempt) : "third")), "third");
  await rejects(retry(fail), /attempt 3/);
  await rejects(retry(fail, { retryIf: async (_, attempt) => attempt < 2 }), /attempt 2/);
});

virtual("an attempt that times out is tried again", async () => {
  const options = { attemptTimeout: 10, delay: 0 };
  assert.equal(await retry((attempt) => sleep(attempt < 3 ? 99 : 1, attempt), options), 3);
  assert.equal(now(), 21);
  await rejects(
    retry(() => sleep(99), options),
    TimeoutError,
  );
});

virtual("a cancel ends retry at once, whatever error was made of it", async () => {
  const disguises = [
    () => sleep(10).catch(() => fail(1)),
    () => outsideTask(() => sleep(5)).then(fail),
  ];
  for (const disguise of disguises) {
    const start = now();
    const options = { attempts: Infinity, onRetry: assert.fail };
    await rejects(
      timeout(5, () => retry(disguise, options), { grace: Infinity }),
      TimeoutError,
    );
    assert.equal(now() - start, 5);
  }
});

virtual("retry works in the cleanup of a cancelled task, and shows in the tree", async () => {
  let saved;
  const save = () => retry((attempt) => (attempt < 2 ? fail(attempt) : (saved = attempt)));
  const task = createTask(() => sleep(10).finally(save));
  await sleep(1);
  task.cancel();
  await sleep(1);
  assert.match(formatTaskTree(), /waits for sleep\(\d+\).*\[in retry, attempt 1\]/);
  await cancelled(task);
  assert.equal(saved, 2);
});

test("after a cancel at any point, retry makes no further call", () =>
  cancelEverywhere(async () => {
    let swallowed = false;
    const step = () => sleep(1).catch(() => (swallowed = true));
    const call = async (attempt) => {
      if (swallowed) return assert.fail("called after the cancel");
      await step();
      if (attempt < 3 || swallowed) throw new RangeError();
    };
    await retry(call, {
      attemptTimeout: 9,
      onRetry: step,
      retryIf: (e) => e instanceof RangeError,
    });
  }));

test("retry names a bad argument", () => {
  assert.throws(() => retry(Promise.resolve()), /retry\(\) needs a function/);
  const bad = {
    attempts: 0,
    delay: -1,
    maxDelay: "1",
    attemptTimeout: NaN,
    retryIf: 1,
    onRetry: {},
  };
  for (const [name, value] of Object.entries(bad)) {
    assert.throws(() => retry(fail, { [name]: value }), new RegExp(`retry\\(\\): ${name} must be`));
  }
  assert.throws(() => retry(fail, { retries: 1 }), /no option "retries"/);
});

virtual("a delay function gives the exact pause, or leaves it to the default", async () => {
  const asked = [60_000, -5, undefined];
  const delay = async (error, attempt) => {
    assert.equal(error.message, `attempt ${attempt}`);
    return asked[attempt - 1];
  };
  const told = [];
  const onRetry = (_error, _attempt, pause) => told.push(pause);
  await rejects(retry(fail, { attempts: 4, delay, onRetry }), /attempt 4/);
  assert.deepEqual([told[0], told[1], now()], [60_000, 0, 60_000 + told[2]]);
  assert.ok(told[2] >= 200 && told[2] <= 400);
  await rejects(retry(fail, { attempts: 2, delay, onRetry, maxDelay: 7 }), /attempt 2/);
  assert.equal(told[3], 7);
});

virtual("a bad answer from delay is named, with the failure as its cause", async () => {
  for (const answer of [NaN, "5", null]) {
    const error = await rejects(retry(fail, { delay: () => answer }), /delay's result must be/);
    assert.equal(error.cause.message, "attempt 1");
  }
  assert.throws(() => retry(fail, { delay: "5" }), /delay must be .* or a function/);
});

test("a cancel at any point ends a retry whose delay waits", () =>
  cancelEverywhere(() => {
    const call = (attempt) => sleep(1).then(() => attempt === 3 || fail(attempt));
    return retry(call, { delay: () => sleep(1, 5) });
  }));
