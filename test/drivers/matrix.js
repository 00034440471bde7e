// Lands cancels on a database layer at seeded random moments, then reads the database to see whether
// each caller was told the truth. It knows no database. A program calls `runMatrix` with:
//
//   forms      { name: (id, pause) => promise }. Each writes ROWS rows for the new string `id`, all or
//              none, and has the server sleep for `pause` seconds on the way. Use a pool of POOL_SIZE.
//   written()  The id of every committed row, one entry a row, read on a connection of its own.
//   busy()     The server's other connections that are at work or in a transaction, as an array.
//   inUse()    How many connections the pool has given out. Leave it out if the pool cannot say.
//   cancels    How many cancels to land, over all the forms. By default CANCELS, or else 60.
//   seed       By default SEED, or else 1.
//
// It gives { counts, faults }, and `printMatrix` prints that. A test runs the program with
// `matrixOf(file, args, { loader, env })`, once for each of MODES, and expects no faults.
// `counts.ranOn` are the timeouts whose `stopped` was false, as after a wait in a pool that is not
// the driver's, and `counts.wroteLate` those of them that wrote all the same, which an adapter prevents.
// The forms belong in another file, since the loader leaves this one alone:

// asyncio-ts: off

import assert from "node:assert/strict";
import { setTimeout as nap } from "node:timers/promises";
import { CancelledError, createTask, getRunningLoop, run, timeout, TimeoutError } from "asyncio-ts";
import { start } from "../support/programs.js";
import { seeded } from "../support/random.js";

export const ROWS = 2;
export const POOL_SIZE = 3;
export const MODES = { "without the loader": false, "under the loader": true };

/** With the bystanders they outnumber the pool, so that cancels land in its queue too. */
const CALLERS = 3;
const BYSTANDERS = 2;
/** A leak shows as a wait for the pool that never ends. */
const STUCK = 20_000;

const describe = (error) => `${error?.name}: ${String(error?.message).trim().slice(0, 200)}`;

/** Each runs `work`, cancels it after `ms`, and notes on `call` what became of that. */
const WAYS = {
  async timeout(call, ms, work) {
    try {
      await timeout(ms, (deadline) => work().finally(() => (call.landed = deadline.expired)));
      return "result";
    } catch (error) {
      call.landed = true;
      if (!(error instanceof TimeoutError)) throw error;
      return error.stopped ? "stopped" : "ranOn";
    }
  },
  async cancel(call, ms, work) {
    let returned = false;
    const task = createTask(() => work().then(() => (returned = true)));
    const timer = setTimeout(() => (call.landed = task.cancel()), ms);
    try {
      await task;
      return "result";
    } catch (error) {
      if (!(error instanceof CancelledError)) throw error;
      // A task that returns with its cancel pending ends as cancelled, but its code had the result.
      return returned ? "result" : "stopped";
    } finally {
      clearTimeout(timer);
    }
  },
};

/** How many rows each outcome allows. */
const TRUTH = { result: [ROWS], stopped: [0], ranOn: [0, ROWS], failed: [0, ROWS] };

/** Gives what `look` finds once that is nothing, or else what it still finds after two seconds. */
async function leftOver(look) {
  const patience = performance.now() + 2000;
  for (;;) {
    const found = await look();
    if (found.length === 0 || performance.now() > patience) return found;
    await nap(10);
  }
}

async function landCancels(name, form, cancels, seed, faults) {
  const calls = [];
  const random = seeded(seed);
  let landed = 0;
  let over = false;
  /** How long an uncancelled call has taken of late. The moments are fractions of it. */
  let usual = 10;

  async function attempt(way, pause, how) {
    const call = { id: `${name}-${process.pid}-${calls.length}`, way, landed: false };
    calls.push(call);
    try {
      call.told = await how(call, async () => form(call.id, pause));
    } catch (error) {
      call.told = "failed";
      faults.push(`${name}, ${way}: the caller got ${describe(error)}`);
    }
    if (call.landed) landed++;
  }
  async function caller() {
    while (landed < cancels && !over) {
      const way = random.pick(Object.keys(WAYS));
      const ms = (usual * random.below(1100)) / 1000;
      await attempt(way, random.below(4) / 1000, (call, work) => WAYS[way](call, ms, work));
    }
  }
  async function bystander() {
    while (landed < cancels && !over) {
      const began = performance.now();
      await attempt("bystander", 0.001, (_, work) => work().then(() => "result"));
      usual += (performance.now() - began - usual) / 4;
    }
  }

  const tasks = [...Array(BYSTANDERS).fill(bystander), ...Array(CALLERS).fill(caller)];
  const finished = Promise.all(tasks.map((body) => createTask(body)));
  let watch;
  const stuck = new Promise((resolve) => {
    let seen = 0;
    watch = setInterval(
      () => (calls.length === seen ? resolve(true) : (seen = calls.length)),
      STUCK,
    );
  });
  over = await Promise.race([finished.then(() => false), stuck]);
  clearInterval(watch);
  assert.ok(!over, `${name}: every caller is stuck. So far: ${faults.join("\n")}`);
  return calls;
}

export function runMatrix({
  forms,
  written,
  busy,
  inUse = () => 0,
  cancels = Number(process.env.CANCELS ?? 60),
  seed = Number(process.env.SEED ?? 1),
}) {
  assert.ok(cancels > 0, "CANCELS must be a positive number");
  const counts = {
    cancels: 0,
    stopped: 0,
    result: 0,
    ranOn: 0,
    wroteLate: 0,
    failed: 0,
    bystanders: 0,
  };
  const faults = [];
  const entries = Object.entries(forms);
  const share = Math.ceil(cancels / entries.length);

  async function main() {
    getRunningLoop().setExceptionHandler((_, { message, exception }) =>
      faults.push(`reported: ${message}: ${describe(exception)}`),
    );
    for (const [index, [name, form]] of entries.entries()) {
      const calls = await landCancels(name, form, share, 100 * seed + index, faults);
      for (const leak of await leftOver(async () => Array(await inUse()).fill("a connection")))
        faults.push(`${name}: leaked ${leak}`);
      for (const query of await leftOver(busy)) faults.push(`${name}: still busy with ${query}`);

      const rows = new Map();
      for (const id of await written()) rows.set(id, (rows.get(id) ?? 0) + 1);
      for (const { id, way, told, landed } of calls) {
        const found = rows.get(id) ?? 0;
        if (!TRUTH[told].includes(found))
          faults.push(`${name}, ${way}: untrue: told "${told}", but ${found} rows were written`);
        if (way === "bystander") counts.bystanders++;
        if (!landed) continue;
        counts.cancels++;
        counts[told]++;
        if (told === "ranOn" && found > 0) counts.wroteLate++;
      }
    }
    return { counts, faults };
  }
  return run(main, { handleSignals: false });
}

/** Prints what `runMatrix` gave, for `matrixOf`. */
export function printMatrix(outcome) {
  console.log(JSON.stringify(outcome));
}

/** Runs a program that prints its outcome last, and gives that. Anything else that it prints is a fault. */
export async function matrixOf(file, args, { loader, env }) {
  const flags = loader ? ["--import=asyncio-ts/register"] : [];
  const options = { env: { ...process.env, ...env }, timeout: 500_000 };
  const { stdout, stderr, code } = await start(process.execPath, [...flags, file, ...args], options)
    .ended;
  assert.equal(code, 0, stdout + stderr);
  const lines = stdout.trim().split("\n");
  const outcome = JSON.parse(lines.pop());
  for (const text of [...lines, stderr]) if (text !== "") outcome.faults.push(`printed: ${text}`);
  return outcome;
}
