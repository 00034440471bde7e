import assert from "node:assert/strict";
import {
  batch,
  Broadcast,
  createTask,
  formatTaskTree,
  gather,
  map,
  merge,
  QueueFull,
  QueueShutDown,
  sleep,
  taskGroup,
  TimeoutError,
  waitFor,
} from "asyncio-ts";
import { cancelEverywhere } from "asyncio-ts/testing";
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

const upTo = (count) => Array.from({ length: count }, (_, index) => index);

async function publishAll(broadcast, items) {
  for (const item of items) await broadcast.publish(item);
  broadcast.shutdown();
}

virtual("each subscriber gets each item, and the slowest sets the pace", async () => {
  const broadcast = new Broadcast({ capacity: 2 });
  const fast = broadcast.subscribe().toArray();
  const slow = createTask(async () => {
    const got = [];
    for await (const item of broadcast) got.push(await sleep(10, item));
    return got;
  });
  await sleep(0);
  await publishAll(broadcast, upTo(6));
  assert.deepEqual([now(), await fast, await slow], [30, upTo(6), upTo(6)]);
});

virtual("waiting publishers keep their order, and a cancelled one publishes nothing", async () => {
  const broadcast = new Broadcast({ capacity: 1 });
  const items = broadcast.subscribe();
  const calls = upTo(5).map((item) => createTask(() => broadcast.publish(item)));
  await sleep(1);
  assert.match(formatTaskTree(), /room in a Broadcast, where 1 of 1 subscribers are full/);
  assert.equal((await items.next()).value, 0);
  calls[1].cancel();
  assert.throws(() => broadcast.publishNowait(9), QueueFull);
  const rest = items.toArray();
  await broadcast.publish(5);
  broadcast.shutdown();
  await cancelled(calls[1]);
  assert.deepEqual(await rest, [2, 3, 4, 5]);
});

virtual("a subscriber that leaves frees the publisher, and discards what it had", async () => {
  const broadcast = new Broadcast({ capacity: 2 });
  const lost = [];
  const items = broadcast.subscribe({ discard: (item) => lost.push(item) });
  const publishing = createTask(() => publishAll(broadcast, upTo(5)));
  await sleep(1);
  await items.return();
  assert.equal(broadcast.subscribers, 0);
  await publishing;
  assert.deepEqual(lost, [0, 1]);
});

virtual("overflow costs only the slow subscriber, even in a burst", async () => {
  for (const overflow of ["dropOldest", "fail"]) {
    const broadcast = new Broadcast({ capacity: 2, overflow });
    const lost = [];
    const slow = broadcast.subscribe({ discard: (item) => lost.push(item) });
    const fast = broadcast.subscribe().toArray();
    await publishAll(broadcast, upTo(50));
    assert.deepEqual(await fast, upTo(50));
    if (overflow === "fail") await rejects(slow.toArray(), /fell more than 2 items behind/);
    else assert.deepEqual(await slow.toArray(), [48, 49]);
    assert.deepEqual(lost, upTo(overflow === "fail" ? 2 : 48));
  }
});

virtual("a new subscriber gets the replay first, even after the shutdown", async () => {
  const broadcast = new Broadcast({ capacity: 2, replay: 2 });
  for (const item of upTo(3)) broadcast.publishNowait(item);
  const items = broadcast.subscribe();
  await rejects(waitFor(broadcast.publish(9), 5), TimeoutError);
  const [got] = await gather([items.toArray(), () => publishAll(broadcast, [3])]);
  assert.deepEqual(got, [1, 2, 3]);
  assert.deepEqual(await broadcast.subscribe().toArray(), [2, 3]);
});

virtual("a shutdown refuses waiting and later items", async () => {
  const broadcast = new Broadcast({ capacity: 1 });
  const items = broadcast.subscribe();
  broadcast.publishNowait(1);
  const waiting = [2, 3].map((item) => rejects(broadcast.publish(item), QueueShutDown));
  broadcast.shutdown();
  await Promise.all(waiting);
  await rejects(broadcast.publish(4), QueueShutDown);
  assert.throws(() => broadcast.publishNowait(5), QueueShutDown);
  assert.deepEqual(await items.toArray(), [1]);
});

virtual("a discard that publishes leaves all subscribers with the same order", async () => {
  const broadcast = new Broadcast({ capacity: 1, overflow: "dropOldest" });
  const first = broadcast.subscribe({
    discard: (item) => item === 1 && broadcast.publishNowait(3),
  });
  const second = broadcast.subscribe();
  for (const item of [1, 2]) broadcast.publishNowait(item);
  broadcast.shutdown();
  assert.deepEqual([await first.toArray(), await second.toArray()], [[3], [3]]);
});

const READERS = {
  "a loop": (source) => source,
  merge: (source) => merge([source]),
  batch: (source) => batch(source, { size: 2 }),
  map: (source) => map(source, (item) => item),
};

for (const [name, read] of Object.entries(READERS)) {
  virtual(`a cancel of ${name} over an idle Broadcast unsubscribes`, async () => {
    const broadcast = new Broadcast();
    const task = createTask(async () => {
      for await (const item of read(broadcast)) assert.fail(item);
    });
    await sleep(1);
    assert.equal(broadcast.subscribers, 1);
    await task.cancelAndWait();
    assert.equal(broadcast.subscribers, 0);
  });
}

for (const overflow of ["wait", "dropOldest", "fail"]) {
  test(`${overflow}: with a cancel at every point, each item is given or discarded once`, async () => {
    const points = await cancelEverywhere(
      async () => {
        const broadcast = new Broadcast({ capacity: 2, overflow, replay: 2 });
        const [published, seen] = [[], []];
        const items = broadcast.subscribe({ discard: (item) => seen.push(item) });
        try {
          await taskGroup(async (group) => {
            group.createTask(async () => {
              for (let step; !(step = await items.next()).done; await sleep(1))
                seen.push(step.value);
            });
            for (const item of upTo(6)) {
              await broadcast.publish(item);
              published.push(item);
              if (item % 2 === 1) await sleep(3);
            }
            broadcast.shutdown();
          });
        } finally {
          await items.return();
          assert.deepEqual(
            seen.toSorted((a, b) => a - b),
            published,
          );
        }
      },
      { loaderChecks: false },
    );
    assert.ok(points > 10);
  });
}

real(
  "memory is flat with a subscriber that is stuck, and others that come and go",
  onNode,
  async () => {
    const broadcast = new Broadcast({ overflow: "dropOldest", replay: 4 });
    const stuck = broadcast.subscribe();
    const growth = await growthOver(10, async () => {
      for (let item = 0; item < 2000; item++) {
        await broadcast.publish([item]);
        for await (const first of broadcast) if (first) break;
      }
    });
    await stuck.return();
    assert.ok(growth < 5e5, `${growth} bytes`);
  },
);

test("bad arguments are refused by name", () => {
  assert.throws(() => new Broadcast(8), /new Broadcast\(\): options/);
  assert.throws(() => new Broadcast({ size: 1 }), /no option "size"/);
  assert.throws(() => new Broadcast({ capacity: 0 }), /capacity/);
  assert.throws(() => new Broadcast({ replay: -1 }), /replay/);
  assert.throws(() => new Broadcast({ capacity: 1, replay: 2 }), /replay.*capacity of 1/);
  assert.throws(() => new Broadcast({ overflow: "drop" }), /overflow.*"dropOldest"/);
  assert.throws(() => new Broadcast().subscribe({ discard: 1 }), /subscribe\(\): discard/);
});
