import assert from "node:assert/strict";
import { all, createTask, formatTaskTree, race, RateLimiter, sleep, wait } from "asyncio-ts";
import { cancelEverywhere, explore, runVirtual } from "asyncio-ts/testing";
import { now, real, test, virtual } from "../support/harness.js";
import { seeded } from "../support/random.js";

const passTimes = (limiter, count) =>
  all(Array.from({ length: count }, () => () => limiter.acquire().then(now)));

test("calls pass in order, as early as the limit allows, whatever is cancelled", async () => {
  let seed = 0;
  await explore(async () => {
    const random = seeded(++seed);
    const [limit, per] = [1 + random.below(4), 1 + random.below(20)];
    const limiter = new RateLimiter({ limit, per });
    const passed = [];
    let arrivals = 0;
    const tasks = random.times(30, () =>
      createTask(async () => {
        await sleep(random.below(60));
        const [order, arrived] = [arrivals++, now()];
        await limiter.acquire();
        passed.push({ order, arrived, at: now() });
      }),
    );
    const cancels = random.times(
      10,
      () => () => sleep(random.below(80)).then(() => random.pick(tasks).cancel()),
    );
    await all([wait(tasks), ...cancels]);
    for (const [index, { order, arrived, at }] of passed.entries()) {
      assert.ok(index === 0 || passed[index - 1].order < order);
      assert.equal(at, Math.max(arrived, index < limit ? 0 : passed[index - limit].at + per));
    }
  });
});

virtual("a call that loses a race uses up nothing", async () => {
  const limiter = new RateLimiter({ limit: 1, per: 100 });
  await race([new RateLimiter({ limit: 1, per: 1 }).acquire(), limiter.acquire()]);
  await limiter.acquire();
  assert.equal(now(), 0);
  const loser = race([limiter.acquire(), sleep(10)]);
  assert.match(formatTaskTree(), /waits for a RateLimiter of 1 per 100 ms/);
  await loser;
  assert.deepEqual(await passTimes(limiter, 2), [100, 200]);
});

test("one limiter serves several virtual clocks", async () => {
  const limiter = new RateLimiter({ limit: 2, per: 100 });
  for (const _ of [1, 2])
    assert.deepEqual(await runVirtual(() => passTimes(limiter, 3)), [0, 0, 100]);
});

real("on the real clock it is never early", async () => {
  const start = now();
  const times = await passTimes(new RateLimiter({ limit: 2, per: 5 }), 6);
  assert.ok(times[2] >= start + 5 && times[4] >= start + 10);
});

test("a cancel at any point leaves no waiter in the way", () =>
  cancelEverywhere(async () => {
    const limiter = new RateLimiter({ limit: 1, per: 10 });
    try {
      await passTimes(limiter, 3);
    } finally {
      const start = now();
      await limiter.acquire().catch(() => {});
      assert.ok(now() <= start + 10);
    }
  }));

test("RateLimiter names a bad argument", () => {
  assert.throws(() => new RateLimiter(), /options must be \{ limit, per \}/);
  assert.throws(
    () => new RateLimiter({ limit: 0, per: 1 }),
    /limit must be an integer of at least 1/,
  );
  assert.throws(() => new RateLimiter({ limit: 1 }), /per must be a number of milliseconds/);
  assert.throws(() => new RateLimiter({ limit: 1, per: 0 }), /per must be more than 0/);
});
