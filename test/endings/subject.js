// Runs one case. Unless the process itself is to end, it prints what happened and what was left.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import * as aio from "asyncio-ts";
import { descriptors, onTheMachine, remaining, zombies } from "./leftovers.js";
import { FOLDER, here, hold, idle, markAndIdle, marked } from "./things.js";

const { what, place, ending, thing, allowed } = JSON.parse(process.argv[2]);
const POOLS = { thread: aio.ThreadPoolExecutor, process: aio.ProcessPoolExecutor };
let calls = 0;

const expose = () =>
  aio.getRunningLoop().expose(async () => {
    calls++;
    await markAndIdle("called").finally(() => calls--);
  });

/** Starts the thing in its place, with code that ends as `end` says. */
async function inPlace(end) {
  if (place === "main") return await hold(thing, end, expose(), false);
  const resourceLimits = { maxOldGenerationSizeMb: 48, maxYoungGenerationSizeMb: 8 };
  if (place === "Worker") {
    const workerData = { hold: [thing, end, expose()] };
    const worker = new Worker(new URL("things.js", import.meta.url), {
      workerData,
      resourceLimits,
    });
    if (end === "terminate") await marked("ready").then(() => worker.terminate());
    else return `code ${(await once(worker, "exit"))[0]}`;
    return "terminated";
  }
  const maxHeapMb = end === "memory" ? 48 : undefined;
  const pool = new POOLS[place]({ grace: end === "terminate" ? 50 : 10_000, maxHeapMb });
  try {
    const job = pool.submit(here("hold"), thing, end, expose());
    if (end === "cancel" || end === "terminate") await marked("ready").then(() => job.cancel());
    return await job;
  } finally {
    await pool.shutdown();
  }
}

for (const stream of [process.stdout, process.stderr]) stream.write("");
const before = descriptors().length;

async function report(work) {
  const outcome = await work.catch((error) =>
    error.name === "Error" ? error.message : error.name,
  );
  const look = () => [
    ...onTheMachine(FOLDER),
    ...zombies(),
    ...descriptors()
      .slice(before)
      .map(() => "a descriptor"),
    ...(calls > 0 ? ["a call"] : []),
  ];
  console.log(JSON.stringify({ outcome, left: await remaining(look, allowed) }));
}

/** The thing is in flight in its place while `main` ends. */
async function main() {
  aio.createTask(() => inPlace("wait"));
  await marked("ready");
  if (ending === "return") return "returned";
  if (ending === "throw") throw new Error("planned");
  if (ending === "exit") process.exit(7);
  if (ending === "cancel") stop.abort();
  if (ending === "crash") setImmediate(() => void Promise.reject(new Error("planned")));
  if (what === "process") console.log("ready");
  if (ending !== "closed stdout") return await idle();
  for (const output = aio.StreamWriter.from(1); ; await aio.sleep(5)) await output.write("more\n");
}

const stop = new AbortController();
// A worker's leftovers are counted inside the run, whose own end would hide them.
if (what === "worker") await aio.run(() => report(inPlace(ending)));
else if (what === "run") await report(aio.run(main, { signal: stop.signal }));
else await aio.run(main);
