import assert from "node:assert/strict";
import { map, Queue, sleep, timeout, TimeoutError, waitFor } from "asyncio-ts";
import { collectUntil, foreign, now, rejects, test, virtual } from "../support/harness.js";

async function collect(results, into = []) {
  for await (const result of results) into.push(result);
  return into;
}

virtual("map keeps the order of the items, or gives results as they finish", async () => {
  const work = (ms, index) => sleep(ms, index);
  assert.deepEqual(await collect(map([30, 10, 10], work, { concurrency: 2 })), [0, 1, 2]);
  assert.equal(now(), 30);
  assert.deepEqual(
    await collect(map([30, 10, 10], work, { concurrency: 2, ordered: false })),
    [1, 2, 0],
  );
  assert.deepEqual(await collect(map([], work)), []);
});

virtual("map reads an endless source only as there is room, and a break stops it all", async () => {
  let [read, running, most, closed] = [0, 0, 0, false];
  async function* endless() {
    try {
      for (;;) yield read++;
    } finally {
      closed = await sleep(3, true);
    }
  }
  const work = (item) => (
    (most = Math.max(most, ++running)),
    sleep(1, item).finally(() => running--)
  );
  for await (const item of map(endless(), work, { concurrency: 4 })) {
    await sleep(100);
    assert.ok(read <= item + 9);
    if (item === 20) break;
  }
  assert.deepEqual([most, running, closed], [4, 0, true]);
});

virtual("a failure cancels the rest at once, and comes after the results before it", async () => {
  const seen = [];
  const work = (ms) => (ms === 5 ? sleep(ms).then(() => assert.fail("five")) : sleep(ms, ms));
  await rejects(collect(map([1, 1000, 5, 1000], work), seen), /five/);
  assert.deepEqual([seen, now()], [[1], 5]);
});

virtual("a failure of the source is thrown", async () => {
  function* broken() {
    yield 1;
    throw new Error("source");
  }
  await rejects(collect(map(broken(), () => sleep(10))), /source/);
});

virtual("a cancel stops map, whether its source waits in the library or outside it", async () => {
  const queue = new Queue();
  const stuck = { [Symbol.asyncIterator]: () => ({ next: () => foreign().promise }) };
  for (const source of [queue, stuck, [1, 2]]) {
    await rejects(
      timeout(5, () => collect(map(source, () => sleep(100)))),
      TimeoutError,
    );
  }
  await queue.put("kept");
  await sleep(1);
  assert.deepEqual([queue.size, now()], [1, 16]);
});

test("map names a bad argument", () => {
  assert.throws(() => map(5, () => {}), /items must be an iterable/);
  assert.throws(
    () => map([], () => {}, { concurrency: 0 }),
    /concurrency must be an integer of at least 1/,
  );
});

virtual("a failure is reported if a cancel is thrown in its place", async ({ reports }) => {
  const work = (item) =>
    item === 0 ? sleep(5).then(() => assert.fail("zero")) : sleep(100).finally(() => sleep(100));
  await rejects(
    timeout(50, () => collect(map([0, 1], work))),
    TimeoutError,
  );
  await collectUntil(() => reports.length > 0);
  assert.equal(reports.pop().exception.message, "zero");
});

virtual("a step that times out stops the map, which then says so", async () => {
  const results = map([1, 2], () => sleep(30));
  await rejects(waitFor(results.next(), 5), TimeoutError);
  await rejects(results.next(), /stopped by a cancel/);
});

virtual("toArray gives the results, and a cancel of it stops the calls", async () => {
  assert.deepEqual(await map([20, 10], (ms) => sleep(ms, ms)).toArray(), [20, 10]);
  await rejects(waitFor(map([1, 50], (ms) => sleep(ms)).toArray(), 5), TimeoutError);
  assert.equal(now(), 25);
});
