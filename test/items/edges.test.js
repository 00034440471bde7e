// Streams that are dropped, shared, never begun or slow to close.
import assert from "node:assert/strict";
import {
  batch,
  ContextVar,
  createTask,
  iterate,
  map,
  merge,
  Queue,
  race,
  run,
  sleep,
  waitFor,
} from "asyncio-ts";
import { growthOver, now, onNode, real, rejects, test, virtual } from "../support/harness.js";
import { SOURCES } from "./sources.js";

for (const [kind, make] of Object.entries(SOURCES)) {
  virtual(`idleTimeout passes in virtual time over ${kind}`, onNode, async () => {
    const { source, closed } = make();
    await rejects(iterate(source, { idleTimeout: 10 }).next(), /No item came/);
    assert.ok(now() >= 10 && closed());
  });

  virtual(`a map that is closed before its first step closes ${kind}`, onNode, async () => {
    const { source, closed } = make();
    const results = map(source, assert.fail);
    await results.return();
    assert.ok((await results.next()).done);
    // A generator that has not begun has no cleanup to run.
    assert.ok(kind.includes("generator") ? (await source.next()).done : closed());
  });

  virtual(`a map whose first step is cancelled closes ${kind}`, onNode, async () => {
    const { source, closed } = make();
    const task = createTask(() => (task.cancel(), map(source, assert.fail).toArray()));
    await task.catch(() => {});
    assert.ok(closed());
  });
}

virtual("a source keeps the context in which its stream was made", async () => {
  const user = new ContextVar("user");
  const queue = new Queue();
  async function* source() {
    for (let step = 0; step < 3; step++) yield await sleep(1, user.get());
  }
  const items = user.run("ann", () => batch(merge([source(), queue]), { size: 2 }));
  const all = user.run("bob", () => items.toArray());
  await sleep(10);
  queue.shutdown();
  assert.deepEqual((await all).flat(), ["ann", "ann", "ann"]);
});

virtual("the failure of an idle generator's cleanup is thrown", async () => {
  async function* source() {
    try {
      yield await sleep(1000);
    } finally {
      await Promise.reject(new Error("cleanup failed"));
    }
  }
  const items = merge([source(), [1]]);
  await items.next();
  await rejects(items.return(), /cleanup failed/);
});

virtual(
  "a cleanup that is left behind goes on, and its failure is reported",
  async ({ reports }) => {
    async function* source() {
      try {
        yield 1;
      } finally {
        await sleep(60_000).then(() => assert.fail("late"));
      }
    }
    for await (const item of iterate(source())) if (item) break;
    assert.ok(now() < 60_000);
    await sleep(60_000);
    assert.equal(reports.pop().exception.message, "late");
  },
);

virtual(
  "an item that a race gives back wakes a waiter, or is discarded if it is too late",
  async () => {
    const lost = [];
    const closed = iterate([1], { discard: (item) => lost.push(item) });
    const [step, closing] = [closed.next(), closed.return()];
    await race([iterate([0]).next(), step]);
    await closing;
    assert.deepEqual(lost, [1]);

    const queue = new Queue();
    queue.putNowait(2);
    const items = iterate(queue);
    const [first, second] = [items.next(), items.next()];
    await race([iterate([0]).next(), first]);
    assert.equal((await waitFor(second, 10)).value, 2);
  },
);

test("a stream cannot feed two others, of which one would never be woken", () => {
  const items = iterate([]);
  iterate(items);
  assert.throws(() => batch(items, { size: 1 }), /already the source of another/);
});

real("streams that are dropped without closing are collected", onNode, async () => {
  const queue = new Queue();
  async function* source() {
    for (;;) yield 1;
  }
  const growth = await growthOver(5, async () => {
    for (let count = 0; count < 1000; count++) {
      await iterate(source()).next();
      await race([iterate(queue).next(), merge([queue]).next(), sleep(0)]);
    }
  });
  assert.ok(growth < 5e5, `${growth} bytes`);
});

test("the end of run() cancels the source of a stream that was dropped in a step", async () => {
  let closed = false;
  async function* source() {
    try {
      yield await sleep(60_000);
    } finally {
      await sleep(1);
      closed = true;
    }
  }
  await run(() => race([iterate(source()).next(), sleep(1)]), { handleSignals: false });
  assert.ok(closed);
});

virtual("a map inside iterate outlives a cancelled step, and closes with it", async () => {
  const queue = new Queue();
  queue.putNowait(1);
  const items = iterate(map(queue, (item) => sleep(150, item)));
  await rejects(waitFor(items.next(), 100), /Timed out/);
  assert.deepEqual([(await items.next()).value, now()], [1, 150]);
  await rejects(waitFor(items.next(), 100), /Timed out/);
  await items.return();
  assert.equal(now(), 250);
});
