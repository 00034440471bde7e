import assert from "node:assert/strict";
import {
  all,
  createTask,
  currentTask,
  getRunningLoop,
  interruptible,
  Lock,
  outsideTask,
  Queue,
  race,
  rethrowIfCancelled,
  sleep,
  timeout,
  timeoutAt,
  TimeoutError,
  waitFor,
  withSignal,
} from "asyncio-ts";
import { explore } from "asyncio-ts/testing";
import { cancelled, foreign, now, rejects, test, virtual, warningsOf } from "../support/harness.js";

/** A pool from outside the library, whose connections take `ms` to come. */
function poolTaking(ms) {
  const pool = {
    out: 0,
    discard: (connection) => connection.release(),
    connect: () =>
      new Promise((resolve) => {
        getRunningLoop().callLater(ms, () => {
          pool.out++;
          resolve({ release: () => pool.out-- });
        });
      }),
  };
  return pool;
}

const FORMS = {
  "interruptible(fn)": ({ connect, discard }) =>
    timeout(2, () => interruptible(connect, { discard })),
  "interruptible(promise)": ({ connect, discard }) =>
    timeout(2, () => interruptible(connect(), { discard })),
  withSignal: ({ connect, discard }) => timeout(2, () => withSignal(connect, { discard })),
  timeout: ({ connect, discard }) => timeout(2, connect, { discard }),
  "timeout with grace": ({ connect, discard }) => timeout(1, connect, { discard, grace: 1 }),
  timeoutAt: ({ connect, discard }) => timeoutAt(now() + 2, connect, { discard }),
  "waitFor(fn)": ({ connect, discard }) => waitFor(connect, 2, { discard }),
  "waitFor(promise)": ({ connect, discard }) => waitFor(connect(), 2, { discard }),
  "waitFor(task)": ({ connect, discard }) => waitFor(createTask(connect), 2, { discard }),
  "race of promises": ({ connect, discard }) => race([connect(), connect()], { discard }),
  "race of functions": ({ connect, discard }) => race([connect, connect], { discard }),
  "race of one promise twice": ({ connect, discard }) =>
    race(Array(2).fill(connect()), { discard }),
  "race of interruptibles": ({ connect, discard }) =>
    race([interruptible(connect, { discard }), interruptible(connect, { discard })], { discard }),
  all: async ({ connect, discard }) =>
    (await all([connect, connect(), () => timeout(2, () => sleep(9))], { discard }))[0],
};

for (const [name, form] of Object.entries(FORMS)) {
  test(`${name} gives each value to its caller or to discard, once, whenever a cancel lands`, () =>
    explore(
      async () => {
        for (const ms of [1, 2, 3]) {
          for (const cancelAt of [0, 1, 2, 3, 9]) {
            const pool = poolTaking(ms);
            const task = createTask(() =>
              form(pool).then(pool.discard, (error) => {
                rethrowIfCancelled(error);
                assert.ok(error instanceof TimeoutError);
              }),
            );
            await sleep(cancelAt);
            await task.cancelAndWait();
            await sleep(10);
            assert.equal(pool.out, 0, `comes at ${ms}, cancelled at ${cancelAt}`);
          }
        }
      },
      { runs: 4 },
    ));
}

virtual("a value that another wait is still there to take is not discarded", async () => {
  const pool = poolTaking(5);
  const promise = pool.connect();
  await rejects(waitFor(promise, 1, { discard: pool.discard }), TimeoutError);
  await waitFor(promise, 10, { discard: pool.discard });
  assert.equal(pool.out, 1);
});

virtual("what a loser of a race gives back is not discarded too", async () => {
  const queues = [new Queue(), new Queue()];
  for (const queue of queues) queue.putNowait("item");
  await race(
    queues.map((queue) => queue.get()),
    { discard: assert.fail },
  );
  assert.equal(queues[1].size, 1);
});

virtual("discard runs in no task, may wait, and has its failure reported", async ({ reports }) => {
  const discard = async (value) => {
    await sleep(1);
    throw new Error(`${value} in ${currentTask()?.name}`);
  };
  await rejects(
    timeout(1, () => outsideTask(() => sleep(2, "late")), { discard }),
    TimeoutError,
  );
  await sleep(5);
  assert.equal(reports.pop().exception.message, "late in undefined");
});

virtual("interruptible(fn) starts nothing when a cancel is pending", async () => {
  const body = () => (currentTask().cancel(), interruptible(() => assert.fail("it was called")));
  await cancelled(createTask(body));
  assert.equal(await interruptible(() => 1), 1);
  await rejects(
    interruptible(() => assert.fail("at once")),
    /at once/,
  );
  assert.deepEqual(await Promise.all([Promise.resolve(1)].map(interruptible)), [1]);
});

virtual("debug mode names a dropped value that needs releasing", async () => {
  const warnings = await warningsOf(async () => {
    getRunningLoop().debug = true;
    const { connect, discard } = poolTaking(2);
    await rejects(timeout(1, connect), TimeoutError);
    await rejects(waitFor(connect(), 1), TimeoutError);
    await rejects(timeout(1, connect, { discard }), TimeoutError);
    await rejects(
      timeout(1, () => connect().then(() => ({ plain: true }))),
      TimeoutError,
    );
    await sleep(5);
  });
  const dropped = warnings.filter(({ code }) => code === "ASYNCIO_VALUE_DROPPED");
  assert.equal(dropped.length, 2);
  assert.match(dropped[0].message, /timeout\(1\).*its release method[^]*discard/);
});

virtual("debug mode names a body that is left behind while a lock is held", async () => {
  const [lock, gate] = [new Lock(), foreign()];
  const warnings = await warningsOf(async () => {
    getRunningLoop().debug = true;
    await rejects(
      lock.hold(() => timeout(1, () => gate.promise)),
      TimeoutError,
    );
    await rejects(
      timeout(1, () => lock.hold(() => gate.promise)),
      TimeoutError,
    );
    assert.ok(lock.locked);
    gate.resolve();
  });
  const left = warnings.filter(({ code }) => code === "ASYNCIO_LEFT_UNDER_LOCK");
  assert.equal(left.length, 1);
  assert.match(left[0].message, /after the Lock is released[^]*grace: Infinity/);
});

virtual("a discard that is no function is refused by name", () => {
  const calls = {
    interruptible: (options) => interruptible(noop, options),
    withSignal: (options) => withSignal(noop, options),
    timeout: (options) => timeout(1, noop, options),
    timeoutAt: (options) => timeoutAt(1, noop, options),
    waitFor: (options) => waitFor(noop, 1, options),
    race: (options) => race([noop], options),
    all: (options) => all([noop], options),
  };
  for (const [name, call] of Object.entries(calls)) {
    assert.throws(
      () => call({ discard: 1 }),
      new RegExp(`${name}\\(\\): discard must be a function`),
    );
    assert.throws(() => call({ dispose: noop }), /has no option "dispose"/);
  }
});

function noop() {}

virtual("a value that comes with a cancel has one owner, though two wait for it", async () => {
  for (const leaving of [1, 2]) {
    const gate = foreign();
    const discarded = [];
    const discard = (value) => discarded.push(value);
    const tasks = [0, 1].map(() => createTask(() => interruptible(gate.promise, { discard })));
    getRunningLoop().callSoon(() => {
      gate.resolve("connection");
      queueMicrotask(() => tasks.slice(0, leaving).forEach((task) => task.cancel()));
    });
    const outcomes = await Promise.allSettled(tasks);
    const received = outcomes.flatMap(({ value }) => value ?? []);
    assert.deepEqual([received.length, discarded.length], leaving === 1 ? [1, 0] : [0, 1]);
  }
});

virtual("a withdrawn cancel does not make a cut-off value a success", async () => {
  const discarded = [];
  const stream = (signal) =>
    new Promise((resolve) => signal.addEventListener("abort", () => resolve("half")));
  for (const options of [undefined, { discard: (value) => discarded.push(value) }]) {
    const task = createTask(() => withSignal(stream, options));
    await sleep(0);
    task.cancel();
    task.uncancel();
    await cancelled(task);
  }
  assert.deepEqual(discarded, ["half"]);
});
