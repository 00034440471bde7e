import assert from "node:assert/strict";
import {
  all,
  BoundedSemaphore,
  createTask,
  formatTaskTree,
  race,
  RateLimiter,
  Semaphore,
  sleep,
  waitFor,
} from "asyncio-ts";
import { cancelEverywhere } from "asyncio-ts/testing";
import { now, test, virtual } from "../support/harness.js";

const passTimes = (weights, pass) => all(weights.map((weight) => () => pass(weight)));
const holding = (semaphore) => (weight) => semaphore.hold(() => sleep(10, now()), weight);
const passing = (limiter) => (weight) => limiter.acquire(weight).then(now);

virtual("no light call overtakes a heavy one at a Semaphore", async () => {
  const times = await passTimes([2, 4, 1, 0, 3, 1], holding(new Semaphore(4)));
  assert.deepEqual(times, [0, 10, 20, 20, 20, 30]);
});

virtual("no light call overtakes a heavy one at a RateLimiter", async () => {
  const limiter = new RateLimiter({ limit: 10, per: 100 });
  for (const weight of [1, 3, 4]) await limiter.acquire(weight).then(() => sleep(10));
  assert.deepEqual(await passTimes([6, 1, 0, 3, 10], passing(limiter)), [110, 120, 120, 120, 220]);
});

for (const [gate, shown] of [
  [new Semaphore(5), /waits for 5 permits of a Semaphore/],
  [new RateLimiter({ limit: 5, per: 100 }), /waits for a weight of 5 at a RateLimiter of 5 per/],
]) {
  virtual(`a cancelled heavy call lets the lighter pass a ${gate.constructor.name}`, async () => {
    await gate.acquire(1);
    const heavy = createTask(() => gate.acquire(5));
    const light = createTask(() => passTimes([2, 2], passing(gate)));
    await sleep(7);
    assert.match(formatTaskTree(), shown);
    heavy.cancel();
    assert.deepEqual(await light, [7, 7]);
  });

  test(`a ${gate.constructor.name} names a bad weight`, () => {
    for (const weight of [-1, 1.5, 6, NaN, "2", { weight: 2 }]) {
      assert.throws(
        () => gate.acquire(weight),
        /acquire\(\): weight must be an integer from 0 to 5/,
      );
    }
  });
}

virtual("a call that loses a race gives back its own weight", async () => {
  const [semaphore, limiter] = [new Semaphore(5), new RateLimiter({ limit: 5, per: 100 })];
  for (const gate of [semaphore, limiter]) {
    const [won, lost] = [gate.acquire(0), gate.acquire(4)];
    gate.acquire(1);
    await race([won, lost]);
    await waitFor(gate.acquire(4), 1);
  }
  assert.deepEqual([semaphore.locked, await passing(limiter)(1)], [true, 100]);
});

virtual("release takes a weight, and a permit knows its own", async () => {
  const bounded = new BoundedSemaphore(3);
  (await bounded.acquire(3)).release();
  await bounded.acquire(2);
  assert.throws(() => bounded.release(3), /released more often/);
  assert.throws(() => bounded.release(-1), /release\(\): weight must be/);
  assert.throws(() => bounded.hold(() => {}, 4), /hold\(\): weight must be/);
  createTask(() => {}).addDoneCallback(bounded.release.bind(bounded));
  await bounded.acquire(2);

  const counter = new Semaphore(0);
  const waiting = createTask(() => passTimes([3, 1, 1], passing(counter)));
  await sleep(1);
  counter.release(5);
  assert.deepEqual([await waiting, counter.locked], [[1, 1, 1], true]);
});

test("a cancel at any point leaves a Semaphore whole, and a RateLimiter exact", () =>
  cancelEverywhere(async () => {
    const [semaphore, limiter] = [new Semaphore(4), new RateLimiter({ limit: 12, per: 1000 })];
    let [held, passed] = [0, 0];
    const work = async (weight) => {
      await limiter.acquire(weight);
      passed += weight;
      const use = async () => {
        assert.ok((held += weight) <= 4);
        await sleep(1).finally(() => (held -= weight));
      };
      await semaphore.hold(use, weight);
    };
    try {
      await passTimes([3, 4, 1, 2, 4, 1], work);
    } finally {
      assert.equal(semaphore.unheld, 4);
      const start = now();
      if (start < 1000) {
        const rest = () => passTimes([12 - passed, 1], passing(limiter));
        const times = await rest();
        assert.ok(times[0] === start && times[1] >= 1000);
      }
    }
  }));
