import assert from "node:assert/strict";
import {
  batch,
  createTask,
  formatTaskTree,
  interval,
  iterate,
  map,
  merge,
  Queue,
  race,
  sleep,
  timeout,
  TimeoutError,
  waitFor,
} from "asyncio-ts";
import {
  cancelled,
  growthOver,
  now,
  onNode,
  real,
  rejects,
  test,
  virtual,
} from "../support/harness.js";
import { until } from "../support/moments.js";
import { SOURCES } from "./sources.js";

async function* timed(...pauses) {
  for (const ms of pauses) yield await sleep(ms, now() + ms);
}

const STREAMS = {
  iterate: (source, options) => iterate(source, options),
  merge: (source, options) => merge([source, new Queue()], options),
  batch: (source, options) => batch(source, { size: 2, within: 1, ...options }),
  map: (source, { discard } = {}) => map(source, (item) => item, { discard, discardItem: discard }),
};

for (const [name, stream] of Object.entries(STREAMS)) {
  for (const [kind, make] of Object.entries(SOURCES)) {
    real(`a cancel of a loop over ${name} closes ${kind}`, onNode, async () => {
      const { source, push, closed } = make();
      const got = [];
      const task = createTask(async () => {
        for await (const item of stream(source)) got.push(item);
      });
      push(1);
      await until(() => got.length === 1);
      await task.cancelAndWait();
      assert.deepEqual([got.flat(2), task.cancelled, closed()], [[1], true, true]);
    });
  }

  virtual(`${name}: with a cancel at any turn, each item is given or discarded once`, async () => {
    for (let turns = 0; turns < 40; turns++) {
      const [taken, seen] = [[], []];
      let closed = true;
      async function* source() {
        closed = false;
        try {
          for (let item = 0; ; item++) {
            if (item % 3 === 0) await sleep(0);
            taken.push(item);
            yield item;
          }
        } finally {
          closed = true;
        }
      }
      const task = createTask(async () => {
        for await (const item of stream(source(), { discard: (lost) => seen.push(lost) })) {
          seen.push(item);
          await sleep(0);
        }
      });
      for (let turn = 0; turn < turns; turn++) await sleep(0);
      await task.cancelAndWait();
      assert.deepEqual(
        [seen.flat().toSorted((a, b) => a - b), closed],
        [taken, true],
        `after ${turns} turns`,
      );
    }
  });

  real(`${name} reads a bounded way ahead of a slow consumer`, onNode, async () => {
    let [read, used] = [0, 0];
    async function* source() {
      for (;;) yield read++;
    }
    const items = stream(source());
    const growth = await growthOver(10, async () => {
      for (let step = 0; step < 5000; step++) used += [(await items.next()).value].flat().length;
      await sleep(1);
    });
    await items.return();
    assert.ok(read - used <= 33 && growth < 1e6, `${read - used} ahead, and ${growth} bytes`);
  });
}

for (const [kind, make] of Object.entries(SOURCES)) {
  real(`a break out of merge closes ${kind} that is idle`, onNode, async () => {
    const { source, closed } = make();
    for await (const item of merge([source, timed(1)])) if (item) break;
    assert.ok(closed());
  });
}

virtual("a cancelled step loses nothing, which makes a heartbeat", async () => {
  const items = iterate(timed(250, 10));
  const seen = [];
  for (let step; !step?.done;) {
    step = await waitFor(items.next(), 100).catch(() => ({ value: "beat" }));
    seen.push(step.value);
  }
  assert.deepEqual(seen, ["beat", "beat", 250, 260, undefined]);
});

virtual("a step that loses a race gives its item back", async () => {
  const [a, b] = [iterate([1]), iterate([2])];
  assert.equal((await race([a.next(), b.next()])).value, 1);
  assert.deepEqual([await a.toArray(), await b.toArray()], [[], [2]]);
});

virtual("only waiting for the source counts as idle, across heartbeats", async () => {
  const queue = new Queue();
  const items = iterate(queue, { idleTimeout: 100 });
  await rejects(waitFor(items.next(), 60), /Timed out after 60/);
  await sleep(1000);
  await rejects(items.next(), /No item came for 100 ms/);
  assert.equal(now(), 1100);
  assert.deepEqual(await iterate(timed(90, 90), { idleTimeout: 100 }).toArray(), [1190, 1280]);
});

virtual("merge gives items as they come, and ready sources take turns", async () => {
  assert.deepEqual(await merge([timed(10, 30), timed(20, 5)]).toArray(), [10, 20, 25, 40]);
  assert.equal((await merge(["aaa", "b", [Promise.resolve("c")]]).toArray()).join(""), "abaac");
  assert.deepEqual(await merge([]).toArray(), []);
});

virtual("one source's failure stops the rest, whose cleanup is awaited", async () => {
  async function* slow() {
    try {
      yield await sleep(1000);
    } finally {
      await sleep(5);
    }
  }
  async function* failing() {
    yield await sleep(10, 1);
    throw new Error("broken");
  }
  const lost = [];
  await rejects(
    merge([slow(), failing()], { discard: (item) => lost.push(item) }).toArray(),
    /broken/,
  );
  assert.deepEqual([now(), lost], [15, [1]]);
});

virtual("a batch is given when full, when due, and before an end or a failure", async () => {
  const times = [];
  for await (const items of batch(timed(10, 10, 10, 10, 100, 1), { size: 3, within: 50 }))
    times.push([now(), items.length]);
  assert.deepEqual(times, [
    [30, 3],
    [90, 1],
    [141, 2],
  ]);
  const items = batch(
    (function* () {
      yield 1;
      throw new Error("broken");
    })(),
    { size: 5 },
  );
  assert.deepEqual((await items.next()).value, [1]);
  await rejects(items.next(), /broken/);
});

virtual("the items of a Queue stay in it until their batch is given out", async () => {
  const queue = new Queue(4);
  for (const item of [1, 2]) queue.putNowait(item);
  await rejects(
    timeout(10, () => batch(queue, { size: 3, within: 50 }).toArray()),
    TimeoutError,
  );
  assert.equal(queue.size, 2);
  const items = batch(queue, { size: 9, within: 50 });
  assert.deepEqual([(await items.next()).value, now()], [[1, 2], 60]);
  for (const item of [3, 4, 5, 6]) queue.putNowait(item);
  assert.deepEqual([(await items.next()).value, now()], [[3, 4, 5, 6], 60]);
  queue.putNowait(7);
  queue.shutdown();
  assert.deepEqual(await items.toArray(), [[7]]);
});

virtual("interval does not drift, and skips what was missed", async () => {
  const ticks = [];
  for await (const tick of interval(100)) {
    if (ticks.push([tick, now()]) === 4) break;
    await sleep(tick === 2 ? 250 : 30);
  }
  assert.deepEqual(ticks, [
    [1, 100],
    [2, 200],
    [4, 450],
    [5, 500],
  ]);
});

virtual("the task tree names what a loop waits for", async () => {
  const task = createTask(() => batch(iterate(new Queue()), { size: 2 }).toArray());
  await sleep(1);
  assert.match(formatTaskTree(), /waits for the next item of batch\(iterate\(a Queue\)\)/);
  task.cancel();
  await cancelled(task);
});

test("bad arguments are refused by name", () => {
  assert.throws(() => iterate(7), /iterate\(\): source/);
  assert.throws(() => iterate([], { idleTimeout: -1 }), /idleTimeout/);
  assert.throws(() => iterate([], { idle: 1 }), /idle/);
  assert.throws(() => merge([[], null]), /merge\(\): sources\[1\]/);
  assert.throws(() => batch([]), /batch\(\): options/);
  assert.throws(() => batch([], { size: 0 }), /batch\(\): size/);
  assert.throws(() => batch([], { size: 1, within: "1" }), /batch\(\): within/);
  assert.throws(() => interval(0), /interval\(\): ms/);
  assert.throws(() => map([], String, { discardItem: 1 }), /map\(\): discardItem/);
});
