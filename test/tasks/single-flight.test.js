import assert from "node:assert/strict";
import {
  all,
  createTask,
  formatTaskTree,
  singleFlight,
  sleep,
  timeout,
  TimeoutError,
} from "asyncio-ts";
import { cancelEverywhere } from "asyncio-ts/testing";
import { now, rejects, test, virtual } from "../support/harness.js";

function counted(options) {
  let runs = 0;
  return singleFlight(() => sleep(10, ++runs), options);
}

virtual("concurrent calls with the same arguments share a run, and later ones do not", async () => {
  const load = counted();
  const calls = [load("a"), load("a"), load("b"), load("a", 1), load("a", 1), load(), load()];
  assert.deepEqual(await all(calls), [1, 1, 2, 3, 3, 4, 4]);
  assert.equal(await load("a"), 5);
  const byId = counted({ key: ({ id }) => id });
  assert.deepEqual(await all([1, 2, 1].map((id) => byId({ id }))), [1, 2, 1]);
});

virtual("every caller gets the failure, which is not kept", async () => {
  let runs = 0;
  const load = singleFlight(() => sleep(1).then(() => assert.fail(`run ${++runs}`)));
  await Promise.all([rejects(load(), /run 1/), rejects(load(), /run 1/)]);
  await rejects(load(), /run 2/);
});

virtual("the first caller's cancel does not reach the others", async () => {
  const load = counted();
  const first = rejects(
    timeout(1, () => load()),
    TimeoutError,
  );
  const second = createTask(() => load());
  await first;
  assert.match(formatTaskTree(), /waits for task singleFlight\(\), shared by 1/);
  assert.deepEqual([await second, now()], [1, 10]);
});

virtual(
  "the run is cancelled when the last caller leaves, and a newcomer starts afresh",
  async () => {
    const log = [];
    const load = singleFlight(() =>
      sleep(10, "whole").finally(() => sleep(3).then(() => log.push(now()))),
    );
    await Promise.allSettled([timeout(1, () => load()), timeout(2, () => load())]);
    assert.equal(await load(), "whole");
    assert.deepEqual(log, [5, 15]);
  },
);

test("a cancel at any point leaves no run behind", () =>
  cancelEverywhere(() => {
    const load = counted();
    return all([() => load(), () => sleep(1).then(() => load()), () => load("other")]);
  }));

test("singleFlight names a bad argument", () => {
  assert.throws(() => singleFlight(1), /singleFlight\(\) needs a function/);
  assert.throws(() => counted({ key: "id" }), /singleFlight\(\): key must be a function/);
});
