import assert from "node:assert/strict";
import {
  all,
  createTask,
  DeadlockError,
  formatTaskTree,
  getRunningLoop,
  Lock,
  map,
  outsideTask,
  singleFlight,
  sleep,
  Task,
  taskGroup,
  timeout,
  TimeoutError,
  uninterruptible,
} from "asyncio-ts";
import { cancelEverywhere } from "asyncio-ts/testing";
import { foreign, now, rejects, test, virtual, warningsOf } from "../support/harness.js";

function counted(options) {
  let runs = 0;
  return singleFlight(() => sleep(10, ++runs), options);
}

virtual("concurrent calls with the same arguments share a run, and later ones do not", async () => {
  const load = counted();
  const calls = [load("a"), load("a"), load("b"), load("a", 1), load("a", 1), load(), load()];
  assert.deepEqual(await all(calls), [1, 1, 2, 3, 3, 4, 4]);
  assert.equal(await load("a"), 5);
  const byId = counted({ key: ({ id }) => id });
  assert.deepEqual(await all([1, 2, 1].map((id) => byId({ id }))), [1, 2, 1]);
});

virtual("every caller gets the failure, which is not kept", async () => {
  let runs = 0;
  const load = singleFlight(() => sleep(1).then(() => assert.fail(`run ${++runs}`)));
  await Promise.all([rejects(load(), /run 1/), rejects(load(), /run 1/)]);
  await rejects(load(), /run 2/);
});

virtual("the first caller's cancel does not reach the others", async () => {
  const load = counted();
  const first = rejects(
    timeout(1, () => load()),
    TimeoutError,
  );
  const second = createTask(() => load());
  await first;
  assert.match(formatTaskTree(), /waits for task singleFlight\(\), shared by 1/);
  assert.deepEqual([await second, now()], [1, 10]);
});

virtual(
  "the run is cancelled when the last caller leaves, and a newcomer starts afresh once it has ended",
  async () => {
    const log = [];
    const load = singleFlight(() =>
      sleep(10, "whole").finally(() => sleep(3).then(() => log.push(now()))),
    );
    await Promise.allSettled([timeout(1, () => load()), timeout(2, () => load())]);
    assert.equal(await load(), "whole");
    assert.deepEqual(log, [5, 18]);
  },
);

test("a cancel at any point leaves no run behind", () =>
  cancelEverywhere(() => {
    const load = counted();
    return all([() => load(), () => sleep(1).then(() => load()), () => load("other")]);
  }));

test("singleFlight names a bad argument", () => {
  assert.throws(() => singleFlight(1), /singleFlight\(\) needs a function/);
  assert.throws(() => counted({ key: "id" }), /singleFlight\(\): key must be a function/);
});

const ASKS = {
  directly: (call) => call(),
  "under a timeout": (call) => timeout(500, call),
  "in uninterruptible": (call) => uninterruptible(call),
  "through all": (call) => all([call]),
  "through map": async (call) => {
    for await (const value of map([1], call, { concurrency: 1 })) return value;
  },
  "in a group": (call) => taskGroup(async (group) => void group.createTask(call)),
  "in a task": (call) => createTask(call),
};
for (const [how, ask] of Object.entries(ASKS)) {
  virtual(`runs that ask for each other ${how} fail, and free their keys`, async () => {
    let next = { a: "b", b: "a", self: "self" };
    const load = singleFlight(async (key) => {
      await sleep(1);
      return next[key] ? await ask(() => load(next[key])) : key;
    });
    for (const key of ["a", "self"]) {
      let error = await rejects(timeout(100, () => load(key)));
      while (error.errors) [error] = error.errors;
      assert.ok(error instanceof DeadlockError, error);
    }
    next = {};
    assert.deepEqual(await all([load("a"), load("b"), load("self")]), ["a", "b", "self"]);
  });
}

virtual("a cycle that closes after the call is broken when the outside caller leaves", async () => {
  let failure;
  const load = singleFlight(async () => {
    const inner = createTask(() => load());
    await sleep(1);
    failure = await rejects(inner);
  });
  await rejects(
    timeout(10, () => load()),
    TimeoutError,
  );
  await sleep(1);
  assert.ok(failure instanceof DeadlockError);
});

virtual("runs that share a third, or wait for a caller's lock, are no deadlock", async () => {
  const load = singleFlight((key) => (key === "leaf" ? sleep(5, 1) : load("leaf")));
  assert.deepEqual(await all([load("a"), load("b")]), [1, 1]);
  const lock = new Lock();
  const locked = singleFlight(() => lock.acquire().then(() => lock.release()));
  await lock.acquire();
  await Promise.all([locked(), sleep(1).then(() => locked()), sleep(2).then(() => lock.release())]);
  let joined;
  const told = singleFlight(() => ((joined = outsideTask(() => told())), sleep(1, "once")));
  assert.deepEqual([await told(), await joined], ["once", "once"]);
});

virtual("an eager run that asks for its own key is not started again", async () => {
  getRunningLoop().setTaskFactory(
    (_, work, options) => new Task(work, { ...options, eager: true }),
  );
  let runs = 0;
  const load = singleFlight(() => (runs++, load()));
  await rejects(load(), DeadlockError);
  assert.equal(runs, 1);
});

virtual("a key has one run at a time, however long a cancelled one takes", async () => {
  const began = [];
  const load = singleFlight(() => (began.push(now()), uninterruptible(() => sleep(12_000, "ok"))));
  for (let caller = 0; caller < 4; caller++) {
    await rejects(
      timeout(10, () => load()),
      TimeoutError,
    );
  }
  // A cancel that takes so long is warned of.
  await warningsOf(async () => assert.deepEqual(await all([load(), load()]), ["ok", "ok"]));
  assert.deepEqual(began, [0, 12_000]);
});

virtual("a cancelled run that no cancel can reach holds its key for 5 s", async () => {
  const stuck = foreign();
  let runs = 0;
  const load = singleFlight(() => (++runs === 1 ? stuck.promise : sleep(10, runs)));
  await rejects(
    timeout(10, () => load()),
    TimeoutError,
  );
  assert.deepEqual([await load(), now()], [2, 5020]);
  const third = load();
  stuck.resolve();
  await sleep(1);
  assert.deepEqual(await all([third, load()]), [3, 3]);
});

virtual("cleanup that asks for its own key fails, since the next run waits for it", async () => {
  let failure;
  const load = singleFlight(() => sleep(10).finally(async () => (failure = await rejects(load()))));
  await rejects(
    timeout(1, () => load()),
    TimeoutError,
  );
  await sleep(1);
  assert.ok(failure instanceof DeadlockError);
});
