// A timeout never hangs, and says what happened.
import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import {
  all,
  asCompleted,
  CancelledError,
  createSubprocessExec,
  createTask,
  currentSignal,
  Future,
  gather,
  getRunningLoop,
  interruptible,
  map,
  ProcessPoolExecutor,
  Queue,
  race,
  remote,
  retry,
  runProcess,
  shield,
  singleFlight,
  sleep,
  taskGroup,
  ThreadPoolExecutor,
  timeLeft,
  timeout,
  timeoutAt,
  TimeoutError,
  uninterruptible,
  waitFor,
  withSignal,
} from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { cancelled, now, onNode, real, rejects, test, warningsOf } from "../support/harness.js";
import { until } from "../support/http.js";
import { scratchFolder } from "../support/network.js";

/** On a clock that does not wait for foreign promises, and with the warnings of slow cancels muted. */
function virtual(name, body) {
  test(name, async () => {
    const reports = [];
    const main = () => {
      getRunningLoop().setExceptionHandler((_, report) => reports.push(report));
      return body();
    };
    await warningsOf(() => runVirtual(main, { maxRealWait: 0 }));
    assert.deepEqual(reports, []);
  });
}

/** Lets work that was left behind come to its end. */
const letEnd = () => sleep(60_000);

/** Like a foreign call, it hears no cancel; but it ends on the virtual clock. */
function deaf(ms) {
  return new Promise((resolve) => getRunningLoop().callLater(ms, resolve));
}

async function timed(work) {
  const began = now();
  const error = await rejects(work);
  return { error, took: now() - began };
}

const first = async (results) => {
  for await (const result of results) return result;
};

/** Ways to run work in a task that a timeout around them waits for. */
const IN_A_CHILD = {
  all: (work) => all([work]).then(([value]) => value),
  race: (work) => race([work]),
  gather: (work) => gather([work]).then(([value]) => value),
  map: (work) => first(map([1], work)),
  taskGroup: (work) => taskGroup((group) => group.createTask(work)),
  "all in a group": (work) => taskGroup((group) => group.createTask(() => IN_A_CHILD.all(work))),
};

for (const [name, around] of Object.entries(IN_A_CHILD)) {
  virtual(`work in ${name} that no cancel reaches is waited for 5 s`, async () => {
    const { error, took } = await timed(() => timeout(10, () => around(() => deaf(30_000))));
    assert.deepEqual([error.message, error.stopped, took], ["Timed out after 10 ms", false, 5010]);
    await letEnd();
  });

  virtual(`slow cleanup in ${name} is waited for to its end`, async () => {
    const work = () => sleep(Infinity).finally(() => sleep(8000));
    const { error, took } = await timed(() => timeout(10, () => around(work)));
    assert.deepEqual([error.name, error.stopped, took], ["TimeoutError", true, 8010]);
  });

  virtual(`timeLeft sees through ${name}`, async () => {
    const left = await timeout(1000, () => around(() => sleep(300).then(timeLeft)));
    assert.equal(left, 700);
  });
}

virtual("grace replaces the 5 s, in both directions", async () => {
  const body = () => all([() => deaf(30_000).then(() => sleep(1))]);
  const outcomes = [];
  for (const grace of [0, 100, 20_000, Infinity]) {
    const { error, took } = await timed(() => timeout(10, body, { grace }));
    outcomes.push([took, error.stopped]);
    await letEnd();
  }
  assert.deepEqual(outcomes, [
    [10, false],
    [110, false],
    [20_010, false],
    [30_000, true],
  ]);
});

virtual("a sibling's cleanup ends before a stuck child is left behind", async () => {
  const cleaning = () => sleep(Infinity).finally(() => sleep(7500));
  const { error, took } = await timed(() => timeout(10, () => all([cleaning, () => deaf(30_000)])));
  assert.equal(error.stopped, false);
  assert.ok(took >= 7510 && took <= 8510, `${took}`);
  await letEnd();
});

/** Each gives the body of a timeout, from `track`, which notes when the work has ended. */
const KINDS = {
  "a sleep": [true, (track) => track(sleep(1000))],
  "a queue": [true, (track) => track(new Queue().get())],
  "a task": [true, (track) => createTask(() => track(sleep(1000)))],
  "a retry": [true, (track) => retry(() => track(sleep(1000)))],
  "an inner timeout": [true, (track) => timeout(500, () => track(sleep(1000)))],
  uninterruptible: [true, (track) => uninterruptible(() => track(deaf(1000))).then(() => sleep(1))],
  "a child that comes back in time": [
    true,
    (track) => all([() => track(deaf(1000).then(() => sleep(1)))]),
  ],
  "withSignal, heard": [true, (track) => withSignal((signal) => track(untilAborted(signal)))],
  "currentSignal, heard": [true, (track) => track(untilAborted(currentSignal()))],
  "a shield whose work has ended": [
    true,
    (track) => shield(() => track(sleep(1))).then(() => sleep(1000)),
  ],
  "a foreign promise": [false, (track) => track(deaf(1000))],
  "a foreign promise in an inner timeout": [
    false,
    (track) => timeout(500, () => track(deaf(1000))),
  ],
  "a foreign promise in a retry": [false, (track) => retry(() => track(deaf(1000)))],
  "an attempt that retry has left behind": [
    false,
    (track) => retry(() => track(deaf(1000)), { attemptTimeout: 5 }),
  ],
  "a foreign promise in a group's body": [false, (track) => taskGroup(() => track(deaf(1000)))],
  "a foreign promise given to all": [false, (track) => all([track(deaf(1000))])],
  "a foreign promise given to race": [false, (track) => race([track(deaf(1000))])],
  "a foreign promise given to gather": [false, (track) => gather([track(deaf(1000))])],
  "a foreign promise given to waitFor": [false, (track) => waitFor(track(deaf(1000)), 500)],
  "a foreign source of map": [
    false,
    (track) =>
      first(
        map(
          (async function* () {
            yield await track(deaf(1000));
          })(),
          String,
        ),
      ),
  ],
  "withSignal, unheard": [false, (track) => withSignal(() => track(deaf(30_000)))],
  interruptible: [false, (track) => interruptible(() => track(deaf(1000)))],
  "interruptible with discard": [
    false,
    (track) => interruptible(() => track(deaf(1000)), { discard() {} }),
  ],
  "interruptible in a child": [false, (track) => all([() => interruptible(track(deaf(1000)))])],
  "interruptible in map": [
    false,
    (track) => first(map([1], () => interruptible(track(deaf(1000))))),
  ],
  "interruptible in a group": [
    false,
    (track) => taskGroup((group) => void group.createTask(() => interruptible(track(deaf(1000))))),
  ],
  shield: [false, (track) => shield(() => track(sleep(1000)))],
  "shield in a task": [false, (track) => createTask(() => shield(() => track(sleep(1000))))],
  "singleFlight, with cleanup to do": [
    false,
    (track) => singleFlight(() => track(sleep(1000).finally(() => sleep(5))))(),
  ],
  "singleFlight, with another caller": [
    false,
    (track) => {
      const load = singleFlight(() => track(sleep(1000)));
      createTask(load);
      return load();
    },
  ],
};

function untilAborted(signal) {
  return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
}

for (const [name, [stopped, body]] of Object.entries(KINDS)) {
  virtual(`stopped is ${stopped} for ${name}`, async () => {
    let ended = false;
    const track = (work) => work.finally(() => (ended = true));
    let seen;
    await timeout(10, () => body(track)).catch(
      (error) => (seen = [error.name, error.stopped, ended]),
    );
    await letEnd();
    assert.deepEqual(seen, ["TimeoutError", stopped, stopped]);
  });
}

virtual("the last error of retry tells of an earlier attempt that runs on", async () => {
  const call = (attempt) => (attempt === 1 ? deaf(1000) : sleep(1000));
  const error = await rejects(retry(call, { attempts: 2, attemptTimeout: 5 }), TimeoutError);
  assert.equal(error.stopped, false);
  await letEnd();
});

virtual("waitFor and asCompleted set stopped too", async () => {
  const stoppedBy = async (work) => (await rejects(work, TimeoutError)).stopped;
  assert.equal(await stoppedBy(waitFor(sleep(1000), 10)), true);
  assert.equal(await stoppedBy(waitFor(() => assert.fail("started"), 0)), true);
  assert.equal(await stoppedBy(waitFor(deaf(1000), 10)), false);
  assert.equal(
    await stoppedBy(
      waitFor(
        shield(() => sleep(1000)),
        10,
      ),
    ),
    false,
  );
  assert.equal(await stoppedBy(first(asCompleted([() => sleep(1000)], { timeout: 10 }))), false);
  await letEnd();
});

/** Runs `work` under a deadline that passes once it has called `started`. */
function expiring(work, options) {
  const body = (deadline) => work(() => deadline.reschedule(now()));
  return rejects(timeout(null, body, options), TimeoutError);
}

const JOBS = new URL("../executors/jobs.js", import.meta.url);

for (const Pool of [ThreadPoolExecutor, ProcessPoolExecutor]) {
  real(
    `a job of a ${Pool.name} has stopped, unless the grace ran out`,
    onNode,
    async ({ context }) => {
      const log = `${scratchFolder(context)}/log`;
      const pool = new Pool({ maxWorkers: 1 });
      let job;
      const submit = (started) =>
        (job = pool.submit(remote(JOBS, "block"), "waits", getRunningLoop().expose(started), log));
      try {
        assert.deepEqual([(await expiring(submit)).stopped, job.done], [true, true]);
        assert.equal(readFileSync(log, "utf8"), "finally");
        assert.deepEqual(
          [(await expiring(submit, { grace: 0 })).stopped, job.done],
          [false, false],
        );
      } finally {
        await pool.shutdown();
      }
    },
  );
}

real("the child of runProcess has stopped", onNode, async ({ context }) => {
  const file = `${scratchFolder(context)}/pid`;
  const script = "fs.writeFileSync(process.argv[1], `${process.pid}`); setInterval(() => {}, 1000)";
  const pid = () => (existsSync(file) ? Number(readFileSync(file, "utf8")) : 0);
  const error = await expiring((started) => {
    void until(pid).then(started);
    return runProcess(process.execPath, ["-e", script, file]);
  });
  assert.equal(error.stopped, true);
  assert.throws(() => process.kill(pid(), 0), { code: "ESRCH" });
});

real("a Process that the body stops in its cleanup has stopped", onNode, async () => {
  const child = await createSubprocessExec(process.execPath, ["-e", "setInterval(() => {}, 1000)"]);
  const error = await expiring((started) => (started(), child.wait().finally(() => child.stop())));
  assert.equal(error.stopped, true);
  assert.throws(() => process.kill(child.pid, 0), { code: "ESRCH" });
});

virtual("timeLeft gives the nearest deadline, and follows a move", async () => {
  assert.equal(timeLeft(), Infinity);
  await timeout(1000, async (deadline) => {
    assert.equal(await timeout(5000, timeLeft), 1000);
    assert.equal(await timeout(null, timeLeft), 1000);
    assert.equal(await timeoutAt(now() + 200, timeLeft), 200);
    assert.equal(await waitFor(timeLeft, 300), 300);
    assert.equal(await retry(timeLeft, { attemptTimeout: 400 }), 400);
    assert.equal(await taskGroup((group) => group.createTask(timeLeft, { eager: true })), 1000);
    const source = {
      *[Symbol.iterator]() {
        yield timeLeft();
      },
    };
    assert.equal(await first(map(source, Number)), 1000);
    deadline.reschedule(now() + 50);
    assert.equal(timeLeft(), 50);
    deadline.reschedule(null);
    assert.equal(timeLeft(), Infinity);
  });
});

virtual("timeLeft is 0 after the deadline, and endless where that does not reach", async () => {
  const seen = [];
  await rejects(
    timeout(10, () => sleep(20).finally(() => sleep(5).then(() => seen.push(timeLeft())))),
    TimeoutError,
  );
  const later = await timeout(1000, async () => {
    for (const apart of [createTask, shield, uninterruptible, (fn) => singleFlight(fn)()]) {
      seen.push(await apart(timeLeft));
    }
    return { left: deaf(5).then(timeLeft) };
  });
  seen.push(await interruptible(later.left));
  assert.deepEqual(seen, [0, ...Array(5).fill(Infinity)]);
});

function abortedIn(ms, reason) {
  const controller = new AbortController();
  getRunningLoop().callLater(ms, () => controller.abort(reason));
  return controller.signal;
}

virtual("signal stops the body as the deadline would, and throws a cancel", async () => {
  const reason = new Error("enough");
  let deadline;
  // The deadline passes during the cleanup, and must not cut it short.
  const body = (given) => ((deadline = given), sleep(Infinity).finally(() => sleep(100)));
  const { error, took } = await timed(() => timeout(50, body, { signal: abortedIn(10, reason) }));
  assert.ok(error instanceof CancelledError);
  assert.deepEqual([error.cause, took, deadline.expired], [reason, 110, false]);
  assert.equal(await sleep(1, "the caller goes on"), "the caller goes on");
});

virtual("signal leaves a stuck body behind, with the same bounds", async () => {
  for (const [body, expected] of [
    [() => deaf(30_000), 10],
    [() => all([() => deaf(30_000)]), 5010],
  ]) {
    const { error, took } = await timed(() => timeout(null, body, { signal: abortedIn(10) }));
    assert.deepEqual([error.name, took], ["CancelledError", expected]);
    await letEnd();
  }
});

virtual("an aborted signal starts no body, and stops work that has begun", async () => {
  const options = { signal: AbortSignal.abort() };
  await cancelled(timeout(10, () => assert.fail("started"), options));
  await cancelled(waitFor(() => assert.fail("started"), 10, options));
  const future = new Future();
  await cancelled(waitFor(future, 10, options));
  assert.equal(future.cancelled, true);
});

virtual("a deadline that comes before the abort wins, and no listener stays", async () => {
  const signal = abortedIn(20);
  assert.equal(await timeout(10, () => "value", { signal }), "value");
  assert.deepEqual(getEventListeners(signal, "abort"), []);
  await rejects(
    timeout(10, () => sleep(Infinity).finally(() => sleep(50)), { signal }),
    TimeoutError,
  );
  assert.throws(
    () => timeout(10, () => {}, { signal: new AbortController() }),
    /timeout\(\): signal/,
  );
});
