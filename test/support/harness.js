// Every test runs through here, so that each fails if it leaves something behind.
import assert from "node:assert/strict";
import { test as nodeTest } from "node:test";
import { setImmediate as nodeTurn, setTimeout as nodeSleep } from "node:timers/promises";
import { allTasks, getRunningLoop, run } from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { skipUnderLoader } from "./without-loader.js";

export const RUNTIME = ["bun", "deno"].find((name) => name in process.versions) ?? "node";

/** Test options that skip on the named runtimes. docs/platforms.md gives the reasons. */
export const except = (...runtimes) =>
  runtimes.includes(RUNTIME) ? { skip: `not on ${RUNTIME}` } : {};
export const onNode = except("bun", "deno");

/** "qemu" or "wine", under `--on arm64` and `--on windows`. */
export const EMULATOR = process.env.TEST_EMULATOR;
export const WINDOWS = process.platform === "win32";

/** What to multiply a limit on patience by. */
export const SLOWNESS = EMULATOR === "qemu" ? 5 : 1;

/** The size of a bulk test: `full`, or `small` under an emulator, which is many times slower. */
export const bulk = (full, small) => (EMULATOR ? small : full);

/** Test options that skip, with the reason. Spread several into one object to combine them. */
const skipIf = (condition, reason) => (condition ? { skip: reason } : {});
export const notEmulated = (reason) => skipIf(EMULATOR, `not under ${EMULATOR}: ${reason}`);
export const notUnderWine = (reason) => skipIf(EMULATOR === "wine", `not under Wine: ${reason}`);
export const posix = (what) => skipIf(WINDOWS, `POSIX only: ${what}`);
export const onWindows = skipIf(!WINDOWS, "it needs Windows");

/** What keeps the process alive, less the runner's own output and requests that end by themselves. */
const liveResources = () =>
  process.getActiveResourcesInfo().filter((name) => !/Req|Immediate/.test(name));

function leakedSince(before) {
  const now = liveResources();
  for (const name of before) if (now.includes(name)) now.splice(now.indexOf(name), 1);
  return now;
}

// Made on first use, and then not a leak.
for (const stream of [process.stdout, process.stderr]) stream.write("");

/** A test that fails if it leaves a task, timer, socket or child. */
export function test(name, ...rest) {
  const body = rest.pop();
  nodeTest(name, { ...rest[0], ...skipUnderLoader(name) }, async (context) => {
    const before = liveResources();
    await body(context);
    // A handle that has been closed is listed until Node has had a few turns.
    const patience = performance.now() + 2000;
    while (leakedSince(before).length > 0 && performance.now() < patience) await nodeTurn();
    assert.deepEqual(leakedSince(before), [], "leaked Node resources");
    assert.deepEqual(
      [...allTasks()].map((task) => task.name),
      [],
      "leaked tasks",
    );
  });
}

function onLoop(runner) {
  return (name, ...rest) => {
    const body = rest.pop();
    test(name, ...rest, async (context) => {
      const reports = [];
      await runner(async () => {
        getRunningLoop().setExceptionHandler((_, report) => reports.push(report));
        await body({ reports, context });
        assert.deepEqual(
          [...allTasks()].map((task) => task.name),
          ["main"],
          "leaked tasks",
        );
      });
      assert.deepEqual(reports, [], "unexpected reports to the exception handler");
    });
  };
}

/** Runs the body as `main` on a virtual clock. It must take any `reports` that it expects. */
export const virtual = onLoop(runVirtual);

/** The same on the real clock. */
export const real = onLoop((main) => run(main, { handleSignals: false }));

export const now = () => getRunningLoop().time();

/** A promise from outside the library, which the test settles. */
export function foreign() {
  const gate = {};
  gate.promise = new Promise((resolve, reject) => Object.assign(gate, { resolve, reject }));
  return gate;
}

export { cancelled, rejects } from "./rejects.js";

/** Gives the process warnings emitted while `body` runs, and keeps them off the terminal. */
export async function warningsOf(body) {
  const printers = process.listeners("warning");
  const warnings = [];
  process.removeAllListeners("warning").on("warning", (warning) => warnings.push(warning));
  try {
    await body();
    await nodeTurn();
  } finally {
    process.removeAllListeners("warning");
    for (const printer of printers) process.on("warning", printer);
  }
  return warnings;
}

const collect = () => (RUNTIME === "bun" ? globalThis.Bun.gc(true) : globalThis.gc());

/** Collects garbage until `done()`, for tests of what happens at collection. */
export async function collectUntil(done) {
  for (let round = 0; round < 50 && !done(); round++) {
    collect();
    await nodeTurn();
  }
  assert.ok(done(), "it was not collected");
}

function heapUsed() {
  collect();
  return process.memoryUsage().heapUsed;
}

/** The heap, once the finalizers of earlier garbage have run too. */
export async function settledHeap() {
  // The watch for overdue cancels holds the latest scopes until its first look, 20 ms on.
  await nodeSleep(25);
  for (let round = 0; round < 3; round++) {
    collect();
    await nodeTurn();
  }
  return heapUsed();
}

/**
 * The bytes that `batches` calls of `batch` keep, after one to warm up. It collects after each:
 * V8's weak tables grow with the garbage between two full collections and never shrink, so their
 * size would otherwise depend on when V8 chose to collect.
 */
export async function growthOver(batches, batch) {
  await batch();
  const before = await settledHeap();
  for (let done = 0; done < batches; done++) {
    await batch();
    await nodeTurn();
    collect();
  }
  return (await settledHeap()) - before;
}
