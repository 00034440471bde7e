import assert from "node:assert/strict";
import {
  asCompleted,
  createTask,
  ensureFuture,
  Event,
  FIRST_COMPLETED,
  gather,
  getRunningLoop,
  Lock,
  Queue,
  race,
  shield,
  sleep,
  timeout,
  TimeoutError,
  wait,
  waitFor,
} from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { cancelled, foreign, now, rejects, test, virtual } from "../support/harness.js";

const failAfter = (ms, message) => () => sleep(ms).finally(() => assert.fail(message));

virtual("gather takes every kind of work, and keeps its order", async () => {
  const shared = sleep(3, "call");
  const works = [
    () => sleep(5, "function"),
    createTask(() => "task"),
    shared,
    shared,
    Promise.resolve("promise"),
  ];
  assert.deepEqual(await gather(works), ["function", "task", "call", "call", "promise"]);
  assert.deepEqual(await gather([]), []);
});

virtual("gather starts nothing if any piece of work is bad", () => {
  assert.throws(() => gather([() => sleep(1), 42]), /works\[1\] must be a function.*but got 42/);
});

virtual("cancelling gather or ensureFuture truly cancels a library call", async () => {
  const queue = new Queue();
  for (const future of [gather([queue.get()]), ensureFuture(queue.get())]) {
    future.cancel();
    await cancelled(future);
  }
  await queue.put("kept");
  await sleep(1);
  assert.equal(queue.size, 1);
});

test("failures that gather, shield and race cannot deliver are reported once each", async () => {
  const reported = [];
  await runVirtual(async () => {
    getRunningLoop().setExceptionHandler((_, { exception }) => reported.push(exception.message));
    await rejects(gather([failAfter(1, "first"), failAfter(2, "second")]), /first/);
    await rejects(waitFor(shield(failAfter(5, "shielded")), 1), TimeoutError);
    await race([failAfter(100, "loser"), sleep(10)]);
  });
  assert.deepEqual(
    reported.toSorted((a, b) => a.localeCompare(b)),
    ["loser", "second", "shielded"],
  );
});

virtual("shield takes a library call out of the caller's scope", async () => {
  const queue = new Queue(1);
  queue.putNowait("first");
  const caller = createTask(() => shield(queue.put("second")));
  await sleep(1);
  await caller.cancelAndWait();
  assert.deepEqual([await queue.get(), await queue.get()], ["first", "second"]);
});

virtual("wait sorts futures, and cancels none", async () => {
  const [slow, quick] = [10, 1].map((ms) => createTask(() => sleep(ms)));
  assert.deepEqual(await wait([slow, quick], { returnWhen: FIRST_COMPLETED }), {
    done: new Set([quick]),
    pending: new Set([slow]),
  });
  assert.equal((await wait([slow], { timeout: 2 })).done.size, 0);
  await slow;
  assert.throws(() => wait([]), RangeError);
  assert.throws(() => wait([Promise.resolve()]), /ensureFuture/);
  assert.throws(() => wait([slow], { returnWhen: "FIRST" }), /one of FIRST_COMPLETED/);
});

virtual("asCompleted gives results in finishing order, by for and by for await", async () => {
  const works = () => [30, 10, 20].map((ms) => () => sleep(ms, ms));
  const seen = [];
  for (const next of asCompleted(works())) seen.push(await next);
  await rejects(async () => {
    for await (const future of asCompleted(works(), { timeout: 25 })) seen.push(future.result());
  }, TimeoutError);
  assert.deepEqual(seen, [10, 20, 30, 10, 20]);
  await sleep(10);
});

virtual("race waits for the cleanup of its losers", async () => {
  assert.equal(
    await race([() => sleep(100).finally(() => sleep(5)), () => sleep(10, "won")]),
    "won",
  );
  assert.equal(now(), 15);
  await rejects(race([failAfter(1, "failed first"), sleep(5), foreign().promise]), /failed first/);
  assert.throws(() => race([]), RangeError);
});

virtual("losers of a race that were woken in the same turn take nothing", async () => {
  for (const wrap of [(queue) => queue.get(), (queue) => () => queue.get()]) {
    const queues = [new Queue(), new Queue()];
    getRunningLoop().callLater(1, () => queues.forEach((queue, index) => queue.putNowait(index)));
    assert.equal(await race(queues.map(wrap)), 0);
    assert.deepEqual(
      queues.map((queue) => queue.size),
      [0, 1],
    );
  }
});

virtual("losers of a race that did not block give back what they took, in order", async () => {
  const [stop, queue, lock] = [new Event(), new Queue(), new Lock()];
  stop.set();
  for (const item of [1, 2, 3]) queue.putNowait(item);
  assert.equal(await race([stop.wait(), queue.get(), lock.acquire(), queue.get()]), true);
  assert.deepEqual(
    [lock.locked, queue.getNowait(), queue.getNowait(), queue.getNowait()],
    [false, 1, 2, 3],
  );
});

virtual("race loses nothing through waitFor, timeout or another race", async () => {
  const wraps = [
    (queue) => waitFor(queue.get(), 100),
    (queue) => timeout(100, () => queue.get()),
    (queue) => race([sleep(100), queue.get()]),
  ];
  for (const wrap of wraps) {
    for (const wrapped of [0, 1]) {
      for (const blocks of [false, true]) {
        const queues = [new Queue(), new Queue()];
        const fill = () => queues.forEach((queue, index) => queue.putNowait(index));
        if (blocks) getRunningLoop().callLater(1, fill);
        else fill();
        const winner = await race(
          queues.map((queue, index) => (index === wrapped ? wrap(queue) : queue.get())),
        );
        assert.deepEqual([queues[winner].size, queues[1 - winner].size], [0, 1]);
      }
    }
  }
});

virtual("race gives back neither its winner nor what a call took on an earlier turn", async () => {
  const [queue, lock] = [new Queue(), new Lock()];
  queue.putNowait(createTask(() => sleep(5, "job")));
  const held = lock.acquire();
  await sleep(0);
  assert.equal(await race([queue.get(), held, sleep(1)]), "job");
  assert.deepEqual([queue.size, lock.locked], [0, true]);
});
