// One measurement on a Redis of its own. The caller and the servers share this process.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { tmpdir } from "node:os";
import { Redis } from "ioredis";
import { createTask, run, sleep, startServer, wait } from "asyncio-ts";
import { BullMQExecutor, serveJobs } from "asyncio-ts/bullmq";

const [name, sizeText] = process.argv.slice(2);
const size = Number(sizeText);
const HOST = "127.0.0.1";
const MIB = 2 ** 20;
const indexes = Array.from({ length: size }, (_, index) => index);

/** Each sets the scene, and gives the part that is timed. */
const MEASURES = {
  async "jobs cancelled"(executor, admin) {
    const futures = indexes.map((index) => executor.submit("unserved", index));
    while ((await admin.llen("bull:scale:wait")) < size) await sleep(20);
    return async () => {
      for (const future of futures) future.cancel();
      await wait(futures);
      assert.ok(futures.every((future) => future.cancelled));
    };
  },
  "results of 1 MiB, four servers"(executor, _, connection) {
    const make = (index) => Buffer.alloc(MIB, `${index},`);
    const servers = [1, 2, 3, 4].map(() =>
      createTask(() => serveJobs("scale", { make }, { connection })),
    );
    return async () => {
      let count = 0;
      for await (const result of executor.map(make, indexes))
        assert.ok(result.equals(make(count++)));
      assert.equal(count, size);
      for (const server of servers) await server.cancelAndWait();
    };
  },
};

async function measure(port) {
  const connection = { host: HOST, port };
  const admin = new Redis(connection);
  const executor = new BullMQExecutor("scale", { connection });
  const timed = await MEASURES[name](executor, admin, connection);
  const start = performance.now();
  await timed();
  const time = performance.now() - start;
  await executor.shutdown();
  assert.deepEqual(
    [await admin.keys("bull:scale:*-*-*"), await admin.llen("bull:scale:wait")],
    [[], 0],
  );
  const info = await admin.info();
  await admin.quit();
  const redis = ["used_memory_peak", "used_memory", "total_net_output_bytes"].map(
    (field) => Number(new RegExp(`${field}:(\\d+)`).exec(info)[1]) / MIB,
  );
  return [time, process.resourceUsage().maxRSS / 1024, ...redis];
}

const port = await run(async () => (await startServer(() => {}, HOST, 0)).addresses[0].port);
const server = spawn("redis-server", ["--port", String(port), "--bind", HOST, "--save", ""], {
  cwd: tmpdir(),
});
try {
  let log = "";
  server.stdout.on("data", (text) => (log += text));
  while (!log.includes("Ready to accept")) await once(server.stdout, "data");
  console.log(JSON.stringify(await run(() => measure(port))));
} finally {
  server.kill();
}
