// Cancels each task of a scenario at each step, at every place in the ready queue, and checks
// that items and permits balance.
import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { allTasksBlocked, runVirtual } from "asyncio-ts/testing";
import { test } from "../support/harness.js";

const thrice = (body) => async () => {
  for (let round = 0; round < 3; round++) await body();
};

function permits(lock, count) {
  let inside = 0;
  const user = thrice(() =>
    lock.hold(async () => {
      assert.ok(++inside <= count);
      await aio.sleep(0).finally(() => inside--);
    }),
  );
  return {
    bodies: [user, user, user, user],
    async check(tasks) {
      assert.ok(
        tasks.every((task) => task.done),
        "a wake-up was lost",
      );
      for (let taken = 0; taken < count; taken++) {
        assert.ok(!lock.locked);
        await lock.acquire();
      }
      assert.ok(lock.locked);
    },
  };
}

function items(queues, get) {
  const [put, got] = [[], []];
  let next = 0;
  const producer = thrice(async () => {
    const item = next++;
    await queues[item % queues.length].put(item);
    put.push(item);
  });
  const consumer = thrice(async () => got.push(await get(...queues)));
  return {
    bodies: [consumer, producer, consumer, producer],
    check(tasks) {
      const left = queues.flatMap((queue) =>
        Array.from({ length: queue.size }, () => queue.getNowait()),
      );
      assert.ok(left.length === 0 || (tasks[0].done && tasks[2].done), "a getter was not woken");
      assert.ok(left.length > 0 || (tasks[1].done && tasks[3].done), "a putter was not woken");
      const sorted = (list) => list.toSorted((a, b) => a - b);
      assert.deepEqual(sorted([...got, ...left]), sorted(put));
    },
  };
}

const SCENARIOS = {
  Lock: () => permits(new aio.Lock(), 1),
  Semaphore: () => permits(new aio.Semaphore(2), 2),
  BoundedSemaphore: () => permits(new aio.BoundedSemaphore(2), 2),
  Queue: () => items([new aio.Queue(1)], (queue) => queue.get()),
  LifoQueue: () => items([new aio.LifoQueue(2)], (queue) => queue.get()),
  PriorityQueue: () => items([new aio.PriorityQueue(2)], (queue) => queue.get()),
  iteration: () =>
    items([new aio.Queue(1)], async (queue) => (await queue[Symbol.asyncIterator]().next()).value),
  "waitFor a call": () => items([new aio.Queue(1)], (queue) => aio.waitFor(queue.get(), 1e6)),
  "waitFor a task": () =>
    items([new aio.Queue(1)], (queue) =>
      aio.waitFor(
        aio.createTask(() => queue.get()),
        1e6,
      ),
    ),
  "race of calls": () =>
    items([new aio.Queue(1), new aio.Queue(1)], (a, b) => aio.race([a.get(), b.get()])),
  "race of functions": () =>
    items([new aio.Queue(1), new aio.Queue(1)], (a, b) => aio.race([() => a.get(), () => b.get()])),
  Condition() {
    const condition = new aio.Condition();
    let stock = 0;
    const taker = thrice(() =>
      condition.hold(() => condition.waitFor(() => stock > 0).then(() => stock--)),
    );
    const giver = thrice(() => condition.hold(() => (stock++, condition.notify(), aio.sleep(0))));
    return {
      bodies: [taker, taker, giver, giver],
      check(tasks) {
        assert.ok(!condition.locked);
        assert.ok(stock === 0 || (tasks[0].done && tasks[1].done), "a notification was lost");
      },
    };
  },
  Event() {
    const event = new aio.Event();
    return {
      bodies: [() => event.wait(), () => event.wait(), () => aio.sleep(0).then(() => event.set())],
      check: (tasks) => assert.ok(!event.isSet || tasks.every((task) => task.done)),
    };
  },
  Barrier() {
    const barrier = new aio.Barrier(2);
    const party = thrice(() => barrier.wait());
    return {
      bodies: [party, party, party],
      check: (tasks) => assert.equal(barrier.waiting, tasks.filter((task) => !task.done).length),
    };
  },
};

/** Returns whether the victim was still there to cancel. */
function attempt(scenario, victim, place, steps) {
  return runVirtual(async () => {
    const { bodies, check } = scenario();
    const tasks = [];
    const canceller = async () => {
      for (let step = 0; step < steps; step++) await aio.sleep(0);
      return tasks[victim].cancel();
    };
    tasks.push(...bodies.toSpliced(place, 0, canceller).map((body) => aio.createTask(body)));
    const [cancelling] = tasks.splice(place, 1);
    await allTasksBlocked();
    for (const task of tasks) if (task.done && !task.cancelled) task.result();
    await check(tasks);
    return cancelling.result();
  });
}

for (const [name, scenario] of Object.entries(SCENARIOS)) {
  test(`${name} stays in balance when cancelled at each step`, async () => {
    const count = scenario().bodies.length;
    let cancels = 0;
    for (let victim = 0; victim < count; victim++) {
      for (let place = 0; place <= count; place++) {
        for (let steps = 0; steps < 100 && (await attempt(scenario, victim, place, steps)); steps++)
          cancels++;
      }
    }
    assert.ok(cancels > count * count);
  });
}
