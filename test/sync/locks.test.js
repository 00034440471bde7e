import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { inspect } from "node:util";
import {
  Barrier,
  BoundedSemaphore,
  BrokenBarrierError,
  Condition,
  createTask,
  Event,
  gather,
  InvalidStateError,
  Lock,
  Semaphore,
  sleep,
  TimeoutError,
  waitFor,
} from "asyncio-ts";
import { allTasksBlocked } from "asyncio-ts/testing";
import { cancelled, rejects, test, virtual } from "../support/harness.js";

for (const Kind of [Lock, Semaphore, BoundedSemaphore, Condition]) {
  virtual(
    `${Kind.name}: when a just-woken waiter is cancelled, the next enters ahead of newcomers`,
    async () => {
      const lock = new Kind();
      const order = [];
      const enter = (name) => lock.hold(() => order.push(name));
      await lock.acquire();
      const [first, second] = ["first", "second"].map((name) => createTask(() => enter(name)));
      await allTasksBlocked();
      lock.release();
      first.cancel();
      await enter("newcomer");
      await second;
      assert.deepEqual([order, lock.locked], [["second", "newcomer"], false]);
    },
  );

  virtual(`${Kind.name}: a permit releases once, and hold releases on failure`, async () => {
    const lock = new Kind();
    const permit = await lock.acquire();
    permit[Symbol.dispose]();
    await rejects(
      lock.hold(() => {
        permit.release();
        assert.ok(lock.locked);
        throw new RangeError();
      }),
      RangeError,
    );
    assert.ok(!lock.locked);
  });
}

virtual("waiters that pass through two slots keep their own async context", async () => {
  const [slots, storage] = [new Semaphore(2), new AsyncLocalStorage()];
  const pass = (id) =>
    storage.run(id, () => slots.hold(() => sleep(1).then(() => storage.getStore())));
  assert.deepEqual(await Promise.all([0, 1, 2, 3, 4].map(pass)), [0, 1, 2, 3, 4]);
});

for (const when of ["as it is notified", "while it takes the lock back"]) {
  virtual(
    `a condition waiter cancelled ${when} exits holding the lock, and another wakes`,
    async () => {
      const condition = new Condition();
      const exits = [];
      const waiter = () =>
        condition.hold(() => condition.wait().finally(() => exits.push(condition.locked)));
      const [first, second] = [createTask(waiter), createTask(waiter)];
      await allTasksBlocked();
      await condition.hold(async () => {
        condition.notify();
        if (when.startsWith("while")) await sleep(1);
        first.cancel();
        await sleep(1);
        assert.deepEqual(exits, []);
      });
      await cancelled(first);
      assert.deepEqual([await second, exits], [true, [true, true]]);
    },
  );
}

virtual("Condition.waitFor gives the predicate's value, and can be timed out", async () => {
  const condition = new Condition();
  let value;
  createTask(() =>
    sleep(10).then(() => condition.hold(() => ((value = "set"), condition.notifyAll()))),
  );
  await condition.hold(async () => {
    await rejects(
      waitFor(
        condition.waitFor(() => value),
        5,
      ),
      TimeoutError,
    );
    assert.equal(await condition.waitFor(() => value), "set");
  });
  await rejects(condition.wait(), /needs the lock/);
});

virtual("an Event wakes its waiters even if it is cleared at once", async () => {
  const event = new Event();
  const waiting = event.wait();
  event.set();
  event.clear();
  assert.deepEqual([await waiting, event.isSet], [true, false]);
});

virtual("a cancelled barrier wait does not count, and takes no number", async () => {
  const barrier = new Barrier(3);
  const [first, second] = [createTask(() => barrier.wait()), createTask(() => barrier.wait())];
  await allTasksBlocked();
  await first.cancelAndWait();
  assert.equal(barrier.waiting, 1);
  assert.deepEqual(await gather([second, () => barrier.wait(), () => barrier.wait()]), [0, 1, 2]);
});

virtual("abort breaks a barrier until reset", async () => {
  const barrier = new Barrier(2);
  const waiting = barrier.wait();
  barrier.abort();
  await rejects(waiting, BrokenBarrierError);
  await rejects(barrier.wait(), BrokenBarrierError);
  barrier.reset();
  assert.deepEqual(await Promise.all([barrier.wait(), barrier.wait()]), [0, 1]);
});

virtual("locks print their state", async () => {
  const lock = new Lock();
  await lock.acquire();
  assert.deepEqual(
    [lock, new Semaphore(2), new Event(), new Barrier(2)].map((each) => inspect(each)),
    [
      "<Lock held by main waiters=0>",
      "<Semaphore free=2 waiters=0>",
      "<Event unset waiters=0>",
      "<Barrier filling waiting=0/2>",
    ],
  );
});

test("misuse gets a clear error", () => {
  assert.throws(() => new Lock().release(), InvalidStateError);
  assert.throws(() => new BoundedSemaphore(2).release(), /more often than it was acquired/);
  assert.throws(() => new Semaphore(-1), /permits must be an integer of at least 0, but got -1/);
  assert.throws(() => new Barrier(0), RangeError);
  assert.throws(() => new Condition({}), /lock must be a Lock/);
});
