// How workers start and end, in whole programs.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { notUnderWine, onNode, posix, test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { program, start } from "../support/programs.js";

test(
  "TypeScript jobs work under tsx, inline and remote, on both kinds of worker",
  { ...onNode, ...notUnderWine("it needs tsx") },
  async (context) => {
    const folder = scratchFolder(context);
    writeFileSync(
      `${folder}/jobs.mts`,
      "enum Step { One = 1 }\nexport const next = (n: number): number => n + Step.One;",
    );
    writeFileSync(
      `${folder}/main.mts`,
      `import * as aio from "${import.meta.resolve("asyncio-ts")}";
    for (const pool of [new aio.ThreadPoolExecutor(), new aio.ProcessPoolExecutor()]) {
      const inline = (n: number) => { function twice(m: number) { return 2 * m; } return twice(n); };
      console.log(await pool.submit(inline, 2), await pool.submit(aio.remote(new URL("./jobs.mts", import.meta.url), "next"), 2));
    }`,
    );
    for (const launcher of [["--import", "tsx"], ["node_modules/tsx/dist/cli.mjs"]]) {
      const { stdout, stderr } = await start(process.execPath, [...launcher, `${folder}/main.mts`])
        .ended;
      assert.deepEqual([stdout, stderr], ["4 3\n4 3\n", ""]);
    }
  },
);

test(
  "a thread that is still loading its modules is terminated only after that",
  onNode,
  async (context) => {
    const folder = scratchFolder(context);
    writeFileSync(
      `${folder}/preload.cjs`,
      `const step = require("node:worker_threads").getEnvironmentData("step");
    if (step) {
      Atomics.store(step, 0, 1);
      Atomics.notify(step, 0);
      Atomics.wait(step, 0, 1);
      require("node:fs").writeSync(1, "loaded ");
    }`,
    );
    const { stdout, stderr } = await program(
      `const step = new Int32Array(new SharedArrayBuffer(4));
    (await import("node:worker_threads")).setEnvironmentData("step", step);
    const job = new aio.ThreadPoolExecutor({ grace: 0 }).submit(() => { for (;;); });
    Atomics.wait(step, 0, 0);
    job.cancel();
    // Timers of one length fire in order, so this one comes after the grace.
    await new Promise((resolve) => setTimeout(resolve, 0));
    Atomics.store(step, 0, 2);
    Atomics.notify(step, 0);
    await aio.wait([job]);
    console.log(job.cancelled);`,
      { env: { ...process.env, NODE_OPTIONS: `--require ${folder}/preload.cjs` } },
    ).ended;
    assert.deepEqual([stdout, stderr], ["loaded true\n", ""]);
  },
);

test("both kinds of worker run the program's --import preloads", onNode, async (context) => {
  const folder = scratchFolder(context);
  writeFileSync(`${folder}/preload.mjs`, "globalThis.preloaded = true;");
  writeFileSync(
    `${folder}/main.mjs`,
    `import * as aio from "${import.meta.resolve("asyncio-ts")}";
    for (const pool of [new aio.ThreadPoolExecutor(), new aio.ProcessPoolExecutor()])
      console.log(await pool.submit(() => globalThis.preloaded));`,
  );
  const { stdout } = await start(process.execPath, [
    "--import",
    pathToFileURL(`${folder}/preload.mjs`).href,
    `${folder}/main.mjs`,
  ]).ended;
  assert.equal(stdout, "true\ntrue\n");
});

for (const pool of ["ThreadPoolExecutor", "ProcessPoolExecutor"]) {
  test(`${pool}: all that a job prints comes out, before its result`, onNode, async () => {
    const { stdout } = await program(`
      const print = () => { for (let line = 0; line < 1000; line++) console.log("x".repeat(999)); };
      await new aio.${pool}().submit(print);`).ended;
    assert.equal(stdout.length, 1e6);
  });
}

test(
  "a job that ends as its worker is terminated starts no worker for a cancelled one",
  onNode,
  async () => {
    const { stdout, code } = await program(`
    const pool = new aio.ThreadPoolExecutor({ maxWorkers: 1, grace: 0 });
    const jobs = [pool.submit(() => 1), pool.submit(() => 2)];
    for (const job of jobs) job.cancel();
    await pool.shutdown();
    console.log(pool);`).ended;
    assert.deepEqual([stdout, code], ["<ThreadPoolExecutor workers=0/1 jobs=0 shut down>\n", 0]);
  },
);

for (const signal of ["SIGINT", "SIGTERM"]) {
  for (const state of ["starting", "running"]) {
    test(
      `${signal} to the process group cancels the job of a worker that is ${state}`,
      { ...onNode, ...posix("it sends signals") },
      async () => {
        const running = program(
          `const job = async () => {
          const { sleep } = await import("asyncio-ts");
          console.log("running");
          await sleep(Infinity).finally(() => console.log("finally"));
        };
        await aio.run(async () => {
          const future = new aio.ProcessPoolExecutor({ grace: Infinity }).submit(job);
          console.log("starting");
          await future;
        });`,
          { detached: true },
        );
        await running.printed(new RegExp(state));
        process.kill(-Number(running.child.pid), signal);
        const ended = await running.ended;
        assert.deepEqual([ended.stderr, ended.signal], ["", signal]);
        assert.equal(ended.stdout.includes("finally"), ended.stdout.includes("running"));
      },
    );
  }
}

test("a run that gives up on a job reports it once", onNode, async () => {
  const { stderr } = await program(`
    await aio.run(async () => {
      const started = new aio.Future();
      const job = async (handle) => {
        (await import("asyncio-ts/worker")).callSoonThreadsafe(handle);
        for (;;);
      };
      new aio.ThreadPoolExecutor({ grace: Infinity }).submit(job, aio.getRunningLoop().expose(() => started.setResult()));
      await started;
    }, { grace: 10 });`).ended;
  assert.match(stderr, /^run\(\) gave up.*\na ThreadPoolExecutor\nthe running job job\n$/);
});
