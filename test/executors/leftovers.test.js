// Nothing that a job starts outlives it or its worker, and a pool keeps nothing of its past jobs.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { Worker } from "node:worker_threads";
import {
  Future,
  gather,
  getRunningLoop,
  ProcessPoolExecutor,
  remote,
  sleep,
  ThreadPoolExecutor,
  wait,
} from "asyncio-ts";
import { growthOver, settledHeap, notEmulated, onNode, real, test } from "../support/harness.js";
import { onLinux, untilEnded } from "../support/processes.js";
import { program } from "../support/programs.js";

const JOBS = new URL("./leaving-jobs.js", import.meta.url);
const job = (name) => remote(JOBS, name);
const expose = (fn) => getRunningLoop().expose(fn);
const withProc = { skip: onLinux.skip || onNode.skip };

function processesMarked(mark) {
  return readdirSync("/proc").filter((pid) => {
    try {
      return readFileSync(`/proc/${Number(pid)}/cmdline`, "latin1") === `sleep\0${mark}\0`;
    } catch {
      return false;
    }
  });
}

/** An exposed function that never returns, and a Future of how it ended. */
function hanging() {
  const ended = new Future();
  return [expose(() => sleep(Infinity).catch((error) => ended.setResult(error.name))), ended];
}

for (const Pool of [ThreadPoolExecutor, ProcessPoolExecutor]) {
  const isProcess = Pool === ProcessPoolExecutor;

  for (const how of ["exits", "crashes", "spins", ...(isProcess ? ["is killed"] : [])]) {
    real(`${Pool.name}: a job that ${how} leaves no child process`, withProc, async () => {
      const told = new Future();
      const tell = expose((pids) => pids && told.setResult(pids));
      const pool = new Pool({ grace: 0 });
      const future = pool.submit(job("leaveChildren"), tell, how);
      const pids = await told;
      if (how === "spins") future.cancel();
      await gather([future], { returnExceptions: true });
      for (const pid of pids) await untilEnded(pid);
    });
  }

  const programEndings = {
    exits: "process.exit()",
    throws: 'setImmediate(() => JSON.parse("{"))',
    "gets SIGTERM": 'process.kill(process.pid, "SIGTERM")',
    ...(isProcess && { "gets SIGKILL": 'process.kill(process.pid, "SIGKILL")' }),
  };
  for (const [how, ending] of Object.entries(programEndings)) {
    test(`${Pool.name}: a program that ${how} leaves no child of a job`, withProc, async () => {
      const { stdout } = await program(`
        const tell = aio.getRunningLoop().expose((pids) => pids ? console.log(pids.join()) : void ${ending});
        await new aio.${Pool.name}().submit(aio.remote("${JOBS.href}", "leaveChildren"), tell, "spins");`)
        .ended;
      assert.match(stdout, /^\d+,\d+,\d+\n$/);
      for (const pid of stdout.split(",")) await untilEnded(Number(pid));
    });
  }

  for (const ending of ["process.exit()", "job.cancel()"]) {
    test(
      `${Pool.name}: ${ending} while a job is inside spawn leaves no child`,
      withProc,
      async () => {
        const mark = `60.${process.pid}`;
        const { stderr } = await program(`
        const started = aio.getRunningLoop().expose(() => ${ending});
        const job = new aio.${Pool.name}({ grace: 5 }).submit(aio.remote("${JOBS.href}", "keepSpawning"), started, "${mark}");
        await aio.wait([job]);`).ended;
        assert.equal(stderr, "");
        await Promise.all(processesMarked(mark).map((pid) => untilEnded(Number(pid))));
      },
    );
  }

  real(`${Pool.name}: a worker's end cancels the task that it waited for`, onNode, async () => {
    const pool = new Pool();
    for (const how of ["exits", "crashes", ...(isProcess ? ["is killed"] : [])]) {
      const [hang, ended] = hanging();
      const future = pool.submit(job("leaveCall"), hang, expose(Date.now), how);
      await assert.rejects(async () => await future, { name: "BrokenExecutorError" });
      assert.equal(await ended, "CancelledError");
    }
    await sleep(0);
  });

  real(`${Pool.name}: a job's tasks end with it, and a module's go on`, onNode, async () => {
    const pool = new Pool({ maxWorkers: 1, grace: Infinity });
    const notes = [];
    const note = expose((name) => notes.push(name));
    assert.equal(await pool.submit(job("leaveTasks"), note), "result");
    assert.deepEqual(notes, ["child", "grandchild"]);
    for (const n of [1, 2]) assert.equal(await pool.submit(job("askService"), n), 2 * n);
  });

  real(`${Pool.name}: a task that will not end costs the worker, and no result`, async () => {
    const pool = new Pool({ maxWorkers: 1, grace: 20 });
    const jobs = [pool.submit(job("leaveStubbornTask")), pool.submit(() => "next")];
    assert.deepEqual(await gather(jobs), [{ kept: true }, "next"]);
  });

  real(
    `${Pool.name}: 100,000 jobs cancelled in a queue that stands still keep nothing`,
    async () => {
      const pool = new Pool({ maxWorkers: 1, grace: 0 });
      const blockers = [1, 2].map(() => pool.submit(() => new Promise(() => {})));
      const growth = await growthOver(20, async () => {
        for (let round = 0; round < 5000; round++) {
          pool.submit((n) => n, round).cancel();
          if (round % 1000 === 999) await sleep(0);
        }
      });
      assert.ok(growth < 1e6, `it grew by ${growth} bytes`);
      for (const blocker of blockers) blocker.cancel();
      await wait(blockers);
    },
  );

  real(
    `${Pool.name}: finished jobs keep nothing, on either side`,
    { ...onNode, ...notEmulated("too many rounds") },
    async () => {
      const pool = new Pool({ maxWorkers: 1, grace: Infinity });
      // Finalizers run between collections, and weak tables keep the size that they once needed.
      const workerHeap = async () => {
        for (let round = 0; round < 3; round++)
          await new Promise((resolve) => (globalThis.gc(), setImmediate(resolve)));
        return process.memoryUsage().heapUsed;
      };
      const heaps = async () => [await pool.submit(workerHeap), await settledHeap()];
      const rounds = async (count) => {
        for (let round = 0; round < count; round++) {
          const future = pool.submit((value) => value, { round });
          if (round % 10 === 0) future.cancel();
          await wait([future]);
          if (round % 1000 === 0) await heaps();
        }
        return heaps();
      };
      const before = await rounds(2000);
      const after = await rounds(Number(process.env.POOL_ROUNDS ?? 10_000));
      const growth = after.map((bytes, side) => bytes - before[side]);
      assert.ok(Math.max(...growth) < 1e6, `they grew by ${growth.join(" and ")} bytes`);
    },
  );
}

real("a plain Worker that exits cancels the task that it waited for", onNode, async () => {
  const [hang, ended] = hanging();
  const source = `import("${JOBS.href}").then((jobs) => jobs.leaveCall(...require("node:worker_threads").workerData, "exits"))`;
  const exit = once(
    new Worker(source, { eval: true, workerData: [hang, expose(Date.now)] }),
    "exit",
  );
  assert.deepEqual([await ended, await exit], ["CancelledError", [1]]);
  await sleep(0);
});
