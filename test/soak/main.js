// Drives a loopback server with cancels, timeouts, resets, slow peers, children and pool jobs, and
// checks that nothing is lost or leaked. Usage: npm run soak -- [--seconds 600] [--seed 1]
import assert from "node:assert/strict";
import { parseArgs } from "node:util";
import { allTasks, getRunningLoop, run, sleep, taskGroup } from "asyncio-ts";
import { children, openDescriptors } from "../support/processes.js";
import { seeded } from "../support/random.js";
import { converse } from "./client.js";
import { Ledger } from "./ledger.js";
import { MOST_IDLE_TASKS, startService } from "./service.js";

const { values } = parseArgs({
  options: { seconds: { type: "string", default: "600" }, seed: { type: "string", default: "1" } },
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
assert.ok(
  seconds >= 2 && seconds <= 3600 && Number.isInteger(seed),
  "--seconds must be 2 to 3600, and --seed an integer",
);

const CLIENTS = 12;
const ROUNDS = seconds < 60 ? 4 : 20;
/** The most that the heap may grow once it is warm, in bytes. Compiled code alone adds some. */
const HEAP_SLACK = 3e6;

process.on("warning", (warning) => assert.fail(warning));

await run(async () => {
  const loop = getRunningLoop();
  const reports = [];
  loop.setExceptionHandler((_, report) => reports.push(report));
  const ledger = new Ledger();
  const samples = [];
  await taskGroup(async (services) => {
    const service = await startService(services, ledger, seeded(seed));
    const randoms = Array.from({ length: CLIENTS }, (_, index) => seeded(seed * 1000 + index));
    for (let round = 1; round <= ROUNDS; round++) {
      const end = loop.time() + (seconds * 1000) / ROUNDS;
      const client = async (random) => {
        while (loop.time() < end) await converse(service.port, ledger, random);
      };
      await taskGroup((group) => randoms.map((random) => group.createTask(() => client(random))));
      await service.quiet();
      await sleep(50);
      ledger.settle();
      assert.deepEqual(reports, []);
      globalThis.gc();
      samples.push({
        heap: process.memoryUsage().heapUsed,
        descriptors: openDescriptors(),
        children: children().length,
        tasks: allTasks().size,
      });
      console.log(
        `round ${round}`,
        JSON.stringify({ ...samples.at(-1), sent: ledger.totals.sent }),
      );
    }
    services.cancel();
  });

  const [warm, ...later] = samples.slice(1);
  for (const { heap, descriptors, children: count, tasks } of later) {
    assert.deepEqual([descriptors, count], [warm.descriptors, warm.children]);
    assert.ok(tasks <= MOST_IDLE_TASKS, `${tasks} tasks are alive`);
    assert.ok(heap < warm.heap + HEAP_SLACK, `the heap grew by ${heap - warm.heap} bytes`);
  }
  console.log(JSON.stringify(ledger.totals));
  for (const [name, count] of Object.entries(ledger.totals))
    assert.ok(count > 0, `nothing was ${name}`);
  console.log("every message is accounted for");
});
