// The test kit, turned on the library's own primitives and examples.
import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { cancelEverywhere, explore, streamPair } from "asyncio-ts/testing";
import { test } from "../support/harness.js";
import { script } from "../support/programs.js";

const inGroup = (...bodies) =>
  aio.taskGroup((group) => bodies.map((body) => group.createTask(body)));
const times = (count, body) => Array.from({ length: count }, (_, index) => () => body(index));

async function firstComeFirstServed(lock) {
  const [asked, entered] = [[], []];
  await inGroup(
    ...times(5, async (index) => {
      await aio.sleep(0);
      asked.push(index);
      await lock.hold(() => aio.sleep(0, entered.push(index)));
    }),
  );
  assert.deepEqual(entered, asked);
}

const PROGRAMS = {
  Lock: () => firstComeFirstServed(new aio.Lock()),
  Semaphore: () => firstComeFirstServed(new aio.Semaphore(2)),
  async "callbacks, timers and what one turn schedules"() {
    const loop = aio.getRunningLoop();
    const [asked, called, woke] = [[], [], []];
    const tasks = times(4, async (index) => {
      await aio.sleep(0);
      asked.push(index);
      loop.callSoon(() => called.push(index));
      woke.push(await aio.sleep(5, index));
    });
    let started = false;
    await inGroup(...tasks, async () => {
      const child = aio.createTask(() => (started = true));
      await aio.sleep(0).catch((error) => child.cancelAndWait().then(() => Promise.reject(error)));
      assert.ok(started);
    });
    assert.deepEqual([called, woke], [asked, asked]);
  },
  async "queues under race and waitFor"() {
    const queues = [new aio.Queue(1), new aio.PriorityQueue(2)];
    const [put, got] = [[], []];
    const producers = times(6, async (item) =>
      put.push((await queues[item % 2].put(item)) ?? item),
    );
    const consumers = times(6, async () =>
      got.push(await aio.waitFor(aio.race(queues.map((queue) => queue.get())), 100)),
    );
    try {
      await inGroup(...consumers, ...producers);
    } finally {
      assert.equal(got.length + queues[0].size + queues[1].size, put.length);
      assert.equal(new Set(got).size, got.length);
    }
  },
  async "Condition, Event and Barrier"() {
    const [condition, event, barrier] = [new aio.Condition(), new aio.Event(), new aio.Barrier(3)];
    const [order, numbers] = [[], []];
    await inGroup(
      () => aio.sleep(0).then(() => event.set()),
      ...times(3, async (index) => {
        await event.wait();
        await condition.hold(async () => {
          await condition.waitFor(() => order.length === 2 - index);
          order.push(index);
          condition.notifyAll();
        });
        numbers.push(await barrier.wait());
      }),
    );
    assert.deepEqual([order, new Set(numbers)], [[2, 1, 0], new Set([0, 1, 2])]);
  },
  async "map, gather and group.start"() {
    const results = [];
    for await (const result of aio.map([1, 2, 3, 4], (n) => aio.gather([aio.sleep(0, n)]), {
      concurrency: 2,
    }))
      results.push(...result);
    results.push(
      await aio.taskGroup((group) => group.start((started) => aio.sleep(0, 5).then(started))),
    );
    assert.deepEqual(results, [1, 2, 3, 4, 5]);
  },
  async streams() {
    const [client, server] = streamPair({ latency: 1, limit: 16 });
    const lines = ["first", "é😀", "", "last"];
    const seen = [];
    try {
      await inGroup(
        async () => {
          for await (const line of server) await server.write(line);
          server.writeEof();
        },
        async () => {
          for (const line of lines) await client.write(`${line}\r\n`);
          client.writeEof();
          for await (const line of client.lines()) seen.push(line);
        },
      );
    } finally {
      for (const end of [client, server]) end.abort();
    }
    assert.deepEqual(seen, lines);
  },
};

for (const [name, program] of Object.entries(PROGRAMS)) {
  test(`${name}: right in 300 schedules, and when cancelled anywhere`, async () => {
    await explore(program, { runs: 300 });
    assert.ok((await cancelEverywhere(program)) > 5);
  });
}

test("different seeds give different schedules, and one seed the same", async () => {
  const orders = async (options) => {
    const seen = [];
    await explore(async () => {
      let order = "";
      await inGroup(...times(3, (index) => aio.sleep(0).then(() => (order += index))));
      seen.push(order);
    }, options);
    return seen;
  };
  const all = await orders({ runs: 200 });
  assert.equal(new Set(all).size, 6);
  assert.deepEqual(await orders({ seed: 51, runs: 10 }), all.slice(50, 60));
});

test("the example Redis client is right in any chunking, and when cancelled anywhere", async () => {
  const { stdout, stderr } = await script("test/testing/redis-example.js").ended;
  assert.deepEqual([stdout, stderr], ["right\n", ""]);
});
