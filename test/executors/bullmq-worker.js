// One of the other machines. It prints what its jobs do.
import { run, sleep } from "asyncio-ts";
import { serveJobs } from "asyncio-ts/bullmq";
import { fail, readContext } from "./jobs.js";

const functions = {
  fail,
  readContext,
  same: (value) => value,
  async hang(label) {
    console.log(`started ${label}`);
    await sleep(Infinity).finally(() => console.log(`finally ${label}`));
  },
  /** Hangs in the process that is named, and finishes in any other. */
  hangIn: (pid, label) => (pid === process.pid ? functions.hang(label) : process.pid),
};

const connection = { host: "127.0.0.1", port: Number(process.argv[2]) };
console.log("serving");
await run(() =>
  serveJobs("tests", functions, { connection, lockDuration: 1000, stalledInterval: 250 }),
);
