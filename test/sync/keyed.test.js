import assert from "node:assert/strict";
import { all, keyed, Lock, RateLimiter, Semaphore, sleep } from "asyncio-ts";
import { cancelEverywhere } from "asyncio-ts/testing";
import { growthOver, now, onNode, settledHeap, test, virtual } from "../support/harness.js";

virtual("calls with one key take turns, and other keys do not wait", async () => {
  const lockOf = keyed(() => new Lock());
  const works = ["a", "b", "a"].map((key) => () => lockOf(key).hold(() => sleep(10, now())));
  assert.deepEqual(await all(works), [0, 0, 10]);
});

for (const [name, make, rest] of [
  ["Lock", () => new Lock(), (lock) => lock.release()],
  ["Semaphore", () => new Semaphore(2), (semaphore) => semaphore.release()],
  ["RateLimiter", () => new RateLimiter({ limit: 2, per: 100 }), () => sleep(100)],
]) {
  virtual(
    `a ${name} is forgotten only when it is idle and nothing refers to it`,
    onNode,
    async () => {
      const made = [];
      const gateOf = keyed((key) => (typeof key === "string" && made.push(key), make()));
      let next = 0;
      const churn = async () => {
        for (let count = 0; count < 500; count++) gateOf(next++);
        await settledHeap();
        gateOf("key");
      };
      const box = [gateOf("key")];
      await churn();
      // It has been swept as idle, so only this use can keep it now.
      await box
        .pop()
        .acquire()
        .then(() => {});
      await churn();
      assert.deepEqual(made, ["key"]);
      await rest(gateOf("key"));
      await churn();
      assert.deepEqual(made, ["key", "key"]);
    },
  );
}

test("memory is flat over many keys", onNode, async () => {
  const lockOf = keyed(() => new Lock());
  let next = 0;
  const growth = await growthOver(10, async () => {
    for (let count = 0; count < 5000; count++) await lockOf(`key ${next++}`).hold(() => {});
  });
  assert.ok(growth < 1_500_000, `it grew by ${growth} bytes`);
});

test("keyed names a bad argument", () => {
  assert.throws(() => keyed(new Lock()), /keyed\(\): factory must be a function/);
  assert.throws(() => keyed(() => new Map())(1), /factory's result must be a Lock, Semaphore or/);
});

test("a cancel at any point leaves every key free", () =>
  cancelEverywhere(async () => {
    const lockOf = keyed(() => new Lock());
    const works = [1, 2, 1].map((key) => () => lockOf(key).hold(() => sleep(1)));
    await all(works).finally(() => assert.ok(!lockOf(1).locked && !lockOf(2).locked));
  }));
