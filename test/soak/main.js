// Drives loopback servers with cancels, timeouts, resets, slow peers, children, pool jobs, HTTP clients
// that leave, bursts of writes and streams of items into Postgres, and checks that nothing is lost or leaked.
// Usage: npm run soak -- [--seconds 600] [--seed 1]
import assert from "node:assert/strict";
import { parseArgs } from "node:util";
import { allTasks, getRunningLoop, run, sleep, taskGroup } from "asyncio-ts";
import { children, openDescriptors } from "../support/processes.js";
import { seeded } from "../support/random.js";
import { converse } from "./client.js";
import { Messages } from "./ledger.js";
import { startPipeline } from "./pipeline.js";
import { startRecords } from "./records.js";
import { MOST_IDLE_TASKS, startService } from "./service.js";
import { startShop } from "./shop.js";

const { values } = parseArgs({
  options: { seconds: { type: "string", default: "600" }, seed: { type: "string", default: "1" } },
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
assert.ok(
  seconds >= 2 && seconds <= 3600 && Number.isInteger(seed),
  "--seconds must be 2 to 3600, and --seed an integer",
);

const CLIENTS = { messages: 12, orders: 6, bursts: 2, records: 2 };
/** The shop, its supplier, the echo server and the database. */
const OTHER_SERVERS = 4;
const ROUNDS = seconds < 60 ? 4 : 20;
/** A busy machine gets through fewer visits, and may need these to meet every outcome once. */
const SPARE_ROUNDS = 40;
/** The most that the heap may grow once it is warm, in bytes. Compiled code alone adds some. */
const HEAP_SLACK = 3e6;

process.on("warning", (warning) => assert.fail(warning));

const neverCounted = (parts) =>
  Object.entries(parts).flatMap(([part, { ledger }]) =>
    Object.entries(ledger.totals).flatMap(([name, count]) => (count > 0 ? [] : `${part}: ${name}`)),
  );

await run(async () => {
  const loop = getRunningLoop();
  const reports = [];
  loop.setExceptionHandler((_, report) => reports.push(report));
  const parts = {};
  const samples = [];
  await taskGroup(async (services) => {
    const ledger = new Messages();
    const service = await startService(services, ledger, seeded(seed));
    parts.messages = {
      ...service,
      ledger,
      visit: (random) => converse(service.port, ledger, random),
    };
    parts.orders = await startShop(services, seeded(-seed));
    parts.bursts = await startPipeline(services);
    parts.records = await startRecords(services);
    const clients = Object.entries(CLIENTS)
      .flatMap(([name, count]) => Array(count).fill(parts[name]))
      .map(({ visit }, index) => ({ visit, random: seeded(seed * 1000 + index) }));
    const goesOn = (round) =>
      round <= ROUNDS || (round <= ROUNDS + SPARE_ROUNDS && neverCounted(parts).length > 0);
    for (let round = 1; goesOn(round); round++) {
      const end = loop.time() + (seconds * 1000) / ROUNDS;
      const client = async ({ visit, random }) => {
        while (loop.time() < end) await visit(random);
      };
      await taskGroup((group) => clients.map((each) => group.createTask(() => client(each))));
      for (const part of Object.values(parts)) await part.quiet();
      await sleep(50);
      assert.deepEqual(reports, []);
      for (const part of Object.values(parts)) part.ledger.settle();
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
    assert.ok(tasks <= MOST_IDLE_TASKS + OTHER_SERVERS, `${tasks} tasks are alive`);
    assert.ok(heap < warm.heap + HEAP_SLACK, `the heap grew by ${heap - warm.heap} bytes`);
  }
  for (const [part, { ledger }] of Object.entries(parts))
    console.log(part, JSON.stringify(ledger.totals));
  assert.deepEqual(neverCounted(parts), []);
  console.log("every message is accounted for");
});
