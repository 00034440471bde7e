import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { sep } from "node:path";
import { Worker } from "node:worker_threads";
import {
  BrokenExecutorError,
  ContextVar,
  createTask,
  Future,
  gather,
  getRunningLoop,
  ProcessPoolExecutor,
  Queue,
  remote,
  sleep,
  ThreadPoolExecutor,
  TimeoutError,
  toThread,
  transfer,
} from "asyncio-ts";
import { runCoroutineThreadsafe } from "asyncio-ts/worker";
import {
  cancelled,
  except,
  now,
  onNode,
  real,
  rejects,
  test,
  virtual,
  warningsOf,
} from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { onLinux, untilEnded } from "../support/processes.js";
import { program } from "../support/programs.js";
import { requestId } from "./jobs.js";

const JOBS = new URL("./jobs.js", import.meta.url);
const job = (name) => remote(JOBS, name);

/** Submits a job that calls its first handle when it has started, and waits for that. */
async function started(pool, name, ...args) {
  const signal = new Future();
  const handle = getRunningLoop().expose((value) => signal.setResult(value));
  const future = pool.submit(job(name), ...args.map((arg) => arg ?? handle));
  await signal;
  return { future };
}

for (const Pool of [ThreadPoolExecutor, ProcessPoolExecutor]) {
  const pooled = (name, { skip, ...options }, body) =>
    real(`${Pool.name}: ${name}`, { skip }, (given) =>
      body(new Pool({ maxWorkers: 1, ...options }), given),
    );

  pooled("runs inline, async, method and remote jobs, with cloned values", {}, async (pool) => {
    const value = { map: new Map([[1n, new Date(0)]]) };
    // oxlint-disable-next-line typescript/unbound-method
    const { method } = {
      method(a, b) {
        return a + b;
      },
    };
    const jobs = [
      pool.submit((same) => same, value),
      pool.submit(async () => (await import("node:path")).sep),
      pool.submit(method, 1, 2),
      pool.submit(remote(JOBS)),
    ];
    assert.deepEqual(await gather(jobs), [value, sep, 3, "job"]);
    const squares = [];
    for await (const square of pool.map((n) => n * n, [1, 2, 3, 4])) squares.push(square);
    assert.deepEqual(squares, [1, 4, 9, 16]);
  });

  pooled(
    "a mistake fails its own job, with a message that says what to do",
    Pool === ProcessPoolExecutor ? except("deno") : {},
    async (pool) => {
      const outer = Math.random();
      await rejects(
        pool.submit(() => outer),
        { name: "ReferenceError", message: /uses "outer".*remote\(\)/ },
      );
      await rejects(
        pool.submit(
          () => 1,
          () => {},
        ),
        { name: "DataCloneError", message: /arguments could not be sent/ },
      );
      await rejects(
        pool.submit(() => () => {}),
        { name: "DataCloneError", message: /result could not be sent/ },
      );
      await rejects(pool.submit(job("missing")), /exports no function "missing"/);
      assert.throws(() => pool.submit(Math.max), /built-in function/);
      assert.equal(await pool.submit(() => "fine"), "fine");
    },
  );

  pooled("an error keeps its class, name, message, stack, cause and code", {}, async (pool) => {
    const error = await rejects(pool.submit(job("fail")), RangeError);
    assert.deepEqual(
      [error.name, error.message, error.code, error.cause.cause],
      ["Custom", "outer", "E_MINE", 7],
    );
    assert.ok(error.cause instanceof TimeoutError);
    assert.match(error.stack, /jobs\.js:\d+/);
  });

  pooled("ContextVar values reach the job that was submitted with them", {}, async (pool) => {
    const submit = (id) => requestId.run(id, () => pool.submit(job("readContext")));
    assert.deepEqual(
      await gather([submit("a"), submit({ b: 1 }), pool.submit(job("readContext"))]),
      ["a", { b: 1 }, undefined],
    );
  });

  for (const how of ["waits", "checks", "checks in a task of its own"]) {
    pooled(
      `a cancelled job that ${how} runs its finally, and the next job succeeds`,
      { grace: Infinity },
      async (pool, { context }) => {
        const log = `${scratchFolder(context)}/log`;
        const { future } = await started(pool, "block", how, null, log);
        future.cancel();
        const next = pool.submit(() => "next");
        await cancelled(future);
        assert.deepEqual([readFileSync(log, "utf8"), await next], ["finally", "next"]);
      },
    );
  }

  pooled(
    "a spinning job is terminated after the grace, and harms no other",
    { maxWorkers: 2, grace: 20 },
    async (pool) => {
      const { future: bystander } = await started(pool, "refuse", null);
      const { future } = await started(pool, "block", "spins", null, "");
      const queued = pool.submit(() => "replaced");
      await createTask(() => future, { eager: true }).cancelAndWait();
      assert.deepEqual([future.cancelled, await queued, bystander.done], [true, "replaced", false]);
    },
  );

  pooled(
    "a job that refuses its cancel gives its value, and the caller's cancel stays pending",
    { grace: Infinity },
    async (pool) => {
      const { future } = await started(pool, "refuse", null);
      let value;
      const caller = createTask(async () => (value = await future));
      await sleep(0);
      await caller.cancelAndWait();
      assert.deepEqual([value, caller.cancelled], ["refused", true]);
    },
  );

  pooled("a queued job that is cancelled never starts", {}, async (pool, { context }) => {
    const path = `${scratchFolder(context)}/ran`;
    const write = (to) => process.getBuiltinModule("fs").writeFileSync(to, "");
    const [first, dropped, alsoDropped] = [
      pool.submit(() => 1),
      pool.submit(write, path),
      pool.submit(write, path),
    ];
    dropped.cancel();
    await pool.shutdown({ cancelFutures: true });
    assert.deepEqual(
      [first.result(), dropped.cancelled, alsoDropped.cancelled, existsSync(path)],
      [1, true, true, false],
    );
    assert.throws(() => pool.submit(() => 1), /has been shut down/);
  });

  pooled(
    "a worker that exits or crashes fails its own job with the cause, and the pool recovers",
    {},
    async (pool) => {
      const crash = () => new Promise(() => setImmediate(() => JSON.parse("{")));
      const jobs = [
        pool.submit(() => process.exit(3)),
        pool.submit(crash),
        pool.submit(() => "recovered"),
      ];
      const [exited, crashed, last] = await gather(jobs, { returnExceptions: true });
      assert.ok(exited instanceof BrokenExecutorError && crashed.cause instanceof SyntaxError);
      assert.deepEqual(
        [exited.message, last],
        ["The job's worker exited with code 3.", "recovered"],
      );
    },
  );

  test(`${Pool.name}: a worker that runs out of memory fails its own job`, onNode, async () => {
    const { stdout } =
      await program(`const pool = new aio.${Pool.name}({ maxWorkers: 1, maxHeapMb: 32 });
      const hog = pool.submit(() => { for (const kept = []; ; ) kept.push({ index: kept.length }); });
      console.log(await hog.catch((error) => error.message), await pool.submit(() => "recovered"));`)
        .ended;
    assert.match(stdout, /memory.* recovered\n$/);
  });

  pooled(
    "a job runs tasks on its owner's loop, blocking or awaiting, and can cancel them",
    onNode,
    async (pool) => {
      const loop = getRunningLoop();
      const big = "x".repeat(2e6);
      const length = loop.expose((text) => sleep(1, getRunningLoop() === loop && `${text}!`));
      assert.deepEqual(await pool.submit(job("callOwner"), length, big), [`${big}!`, `${big}!`]);
      await rejects(
        pool.submit(
          job("callOwner"),
          loop.expose(() => JSON.parse("{")),
        ),
        SyntaxError,
      );
      assert.deepEqual(
        await pool.submit(
          job("giveUpOnOwner"),
          loop.expose(() => sleep(Infinity)),
        ),
        ["TimeoutError", "CancelledError"],
      );
      length.close();
      await rejects(pool.submit(job("callOwner"), length), /no longer exposed/);
    },
  );

  pooled(
    "cancelling a job that is blocked on its owner cancels that task too",
    { grace: Infinity, ...onNode },
    async (pool) => {
      const events = new Queue();
      const hang = () => (
        events.putNowait("started"),
        sleep(Infinity).finally(() => events.putNowait("ended"))
      );
      const future = pool.submit(job("callOwner"), getRunningLoop().expose(hang));
      await events.get();
      future.cancel();
      await cancelled(future);
      assert.equal(await events.get(), "ended");
      await sleep(0);
    },
  );

  test(`${Pool.name}: run ends in bounded time though a job spins, and idle workers hold nothing up`, async () => {
    const { stdout, stderr, code } =
      await program(`const pool = new aio.${Pool.name}({ grace: 20 });
      await aio.run(async () => {
        await pool.submit(() => {});
        pool.submit(() => { for (;;); });
      });
      console.log(await pool.submit(() => "idle now"));`).ended;
    assert.deepEqual([stdout, stderr, code], ["idle now\n", "", 0]);
  });
}

test("a worker process dies with its parent, even while it spins", onLinux, async () => {
  const { child, printed, ended } = program(`await new aio.ProcessPoolExecutor().submit(() => {
    process.getBuiltinModule("fs").writeSync(1, process.pid + "\\n");
    for (;;);
  });`);
  const [pid] = await printed(/\d+\n/);
  child.kill("SIGKILL");
  await untilEnded(Number(pid));
  await ended;
});

real("transfer moves a buffer to a thread and back", async () => {
  const bytes = Uint8Array.of(1, 2);
  assert.deepEqual(
    await toThread(job("giveBuffer"), transfer(bytes, [bytes.buffer])),
    Uint8Array.of(2, 4),
  );
  assert.equal(bytes.length, 0);
});

real("a ContextVar that cannot be cloned stays behind, with one warning", async () => {
  const submit = () =>
    new ContextVar("logger").run(
      () => {},
      () => toThread(() => "ran"),
    );
  const warnings = await warningsOf(async () =>
    assert.deepEqual(await gather([submit(), submit()]), ["ran", "ran"]),
  );
  assert.deepEqual(
    warnings.map(({ code }) => code),
    ["ASYNCIO_CONTEXT_NOT_SENT"],
  );
});

real(
  "a plain Worker that was sent the handle can use it, and its owner cannot block on it",
  onNode,
  async () => {
    const handle = getRunningLoop().expose((n) => sleep(1, n + 1));
    const worker = new Worker(
      `const { parentPort, workerData } = require("node:worker_threads");
    import("${JOBS.href}").then((jobs) => jobs.callOwner(workerData, 1)).then((result) => parentPort.postMessage(result));`,
      { eval: true, workerData: handle },
    );
    assert.deepEqual(await Promise.all([once(worker, "message"), once(worker, "exit")]), [
      [[2, 2]],
      [0],
    ]);
    const own = runCoroutineThreadsafe(handle, 5);
    assert.throws(() => own.result(), /block the very thread/);
    assert.equal(await own, 6);
  },
);

real("the loop's default executor can be replaced and shut down", async () => {
  const loop = getRunningLoop();
  assert.equal(await loop.runInExecutor(null, () => process.pid), process.pid);
  loop.setDefaultExecutor(new ProcessPoolExecutor());
  assert.notEqual(await toThread(() => process.pid), process.pid);
  await loop.shutdownDefaultExecutor();
  assert.throws(() => toThread(() => {}), /shut down/);
  assert.throws(() => remote("./jobs.js"), /import.meta.url/);
});

virtual("a virtual clock stands still for a job", async () => {
  const timer = getRunningLoop().callLater(1e9, () => {});
  await toThread(() => {});
  assert.equal(now(), 0);
  timer.cancel();
});
