import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { Queue, QueueEvents } from "bullmq";
import { Event, gather, sleep, wait } from "asyncio-ts";
import { cancelled, except, rejects } from "../support/harness.js";
import { MIB, queueTest, until } from "./bullmq-support.js";

const same = (value) => value;
const many = (length, make) => Array.from({ length }, (_, index) => make(index));

queueTest(
  "results go to their caller alone, and are gone after",
  async ({ caller, serve, stat, admin, jobKeys }) => {
    const bytes = randomBytes(MIB + 10);
    const part = (index) => bytes.subarray(index, index + MIB);
    many(4, () => serve({ part }));
    const executor = caller();
    assert.deepEqual(
      await gather(many(10, (index) => executor.submit(part, index))),
      many(10, part),
    );
    await executor.shutdown();
    assert.deepEqual(await jobKeys(), []);
    assert.ok((await stat("total_net_output_bytes")) < 15 * MIB, "each is sent once, in base64");
    assert.ok((await admin.memory("USAGE", "bull:tests:events", "SAMPLES", 0)) < MIB / 10);
  },
);

queueTest(
  "a result whose caller has gone expires",
  except("bun"),
  async ({ serve, admin, connection, after }) => {
    const queue = new Queue("tests", { connection });
    after(() => queue.close());
    const payload = "/w9vIgRhcmdzQQEiBnN0b3JlZCQAASIHY29udGV4dF97Ag==";
    const job = await queue.add("same", { format: 1, payload, reply: "parts" });
    serve({ same });
    await until(() => job.isCompleted());
    assert.ok((await admin.ttl(`bull:tests:${job.id}:result`)) > 3000);
  },
);

queueTest("no argument is read to poll or to cancel", async ({ caller, admin, stat }) => {
  const future = caller().submit(same, Buffer.alloc(2 * MIB));
  await until(() => admin.llen("bull:tests:wait"));
  await admin.config("RESETSTAT");
  await until(() => stat("cmdstat_hexists"));
  future.cancel();
  await cancelled(future);
  assert.ok((await stat("total_net_output_bytes")) < MIB);
});

queueTest("results arrive when every event is lost", async ({ caller, serve, context }) => {
  context.mock.method(QueueEvents.prototype, "emit", () => true);
  serve({ same }, { concurrency: 8 });
  const executor = caller();
  assert.deepEqual(await gather(many(50, (index) => executor.submit(same, index))), many(50, same));
});

queueTest(
  "a crowd is cancelled in one pass, and the other jobs keep their order",
  async ({ caller, serve, admin, stat, jobKeys }) => {
    const executor = caller();
    const futures = many(2500, (index) => executor.submit("note", index));
    await until(async () => (await admin.llen("bull:tests:wait")) === futures.length);
    await admin.config("RESETSTAT");
    const unwanted = futures.filter((_, index) => index % 100 !== 50);
    for (const future of unwanted) future.cancel();
    await wait(unwanted);
    assert.ok(unwanted.every((future) => future.cancelled));
    assert.ok((await stat("cmdstat_lrem")) < 100);
    assert.deepEqual([await admin.llen("bull:tests:wait"), (await jobKeys()).length], [25, 25]);
    const ran = [];
    serve({ note: (index) => ran.push(index) });
    await wait(futures);
    assert.deepEqual(
      ran,
      many(25, (index) => index * 100 + 50),
    );
  },
);

queueTest(
  "a crowd that is running, waiting and unsent is all cancelled",
  async ({ caller, serve, jobKeys }) => {
    let running = 0;
    const hang = () => (running++, sleep(Infinity).finally(() => running--));
    serve({ hang }, { concurrency: 40 });
    const executor = caller();
    const futures = many(100, () => executor.submit(hang));
    await until(() => running === 40);
    futures.push(...many(1000, () => executor.submit(hang)));
    for (const future of futures) future.cancel();
    await wait(futures);
    await executor.shutdown();
    assert.deepEqual(
      [futures.every((future) => future.cancelled), running, await jobKeys()],
      [true, 0, []],
    );
  },
);

for (const [setting, value, argument] of [
  ["proto-max-bulk-len", "1mb", 2 * MIB],
  ["client-query-buffer-limit", "1mb", 2 * MIB],
  ["maxmemory", "12mb", 16 * MIB],
]) {
  queueTest(
    `a job that is too large for ${setting} fails alone`,
    async ({ caller, serve, admin, after, stat }) => {
      const [started, finish] = [new Event(), new Event()];
      const slow = () => (started.set(), finish.wait().then(() => "slow"));
      serve({ slow, same, make: (size) => Buffer.alloc(size) }, { concurrency: 2 });
      await admin.config("SET", setting, value);
      const executor = caller();
      after(() => finish.set());
      const before = executor.submit(slow);
      await started.wait();
      const large = executor.submit(same, Buffer.alloc(argument));
      const behind = executor.submit(same, "behind");
      await rejects(large, { name: "BrokenExecutorError", message: RegExp(setting) });
      assert.equal(await behind, "behind");
      const result = executor.submit("make", argument);
      if (setting === "maxmemory")
        await rejects(result, /did not take the job's result.*maxmemory/);
      else assert.equal((await result).length, argument);
      finish.set();
      assert.equal(await before, "slow");
      assert.equal(await stat("errorstat_OOM"), 0, "Redis was never full");
    },
  );
}

/** Submits a job that finishes while Redis is full. */
async function finishWhenFull({ caller, serve, admin, context }, value, options) {
  // The server cannot take the next job either, and says so.
  context.mock.method(process, "emitWarning", () => {});
  await admin.config("SET", "maxmemory", "12mb");
  const fill = async () => (await admin.setrange("filler", 12 * MIB, "x"), value);
  serve({ fill }, options);
  return { result: caller().submit(fill) };
}

// A small result is sent and refused. For a large one, the server first asks how much room there is.
for (const [size, attempt] of [
  [10, /^get .*:lock$/i],
  [MIB, /^info memory$/i],
]) {
  queueTest(`a result of ${size} bytes waits for room in a full Redis`, async (tools) => {
    const monitor = await tools.admin.monitor();
    tools.after(() => monitor.disconnect());
    let attempts = 0;
    monitor.on("monitor", (_, args) => (attempts += attempt.test(args.join(" "))));
    const bytes = randomBytes(size);
    const { result } = await finishWhenFull(tools, bytes);
    await until(() => attempts >= 2);
    await tools.admin.del("filler");
    assert.deepEqual(await result, bytes);
  });
}

queueTest(
  "a result that is refused halfway frees its room, and is sent again whole",
  async ({ caller, serve, admin, slowLink, context }) => {
    context.mock.method(process, "emitWarning", () => {});
    await admin.config("SET", "maxmemory", "12mb");
    const bytes = randomBytes(2 * MIB);
    serve({ make: () => bytes }, { connection: await slowLink(2000) });
    const result = caller().submit("make");
    const stored = async () => (await admin.keys("bull:tests:*:result")).length > 0;
    await until(stored);
    await admin.setrange("filler", 12 * MIB, "x");
    await until(async () => !(await stored()));
    await admin.del("filler");
    assert.deepEqual(await result, bytes);
  },
);

queueTest("a result that finds no room in time fails, and says why", async (tools) => {
  const { result } = await finishWhenFull(tools, "done", { connectTimeout: 1000 });
  await rejects(result, { name: "BrokenExecutorError", message: /job's result.*maxmemory/ });
});

queueTest("a value over the limit is refused by its sender", async ({ caller, serve }) => {
  const make = () => Buffer.alloc(384 * MIB);
  serve({ make });
  const executor = caller();
  await rejects(executor.submit(same, make()), /arguments could not be sent.*limit of 383 MiB/);
  await rejects(executor.submit(make), /result could not be sent.*limit of 383 MiB/);
});

queueTest("a slow link is no silence, in either direction", async ({ caller, serve, slowLink }) => {
  serve({ same });
  const executor = caller({ connection: await slowLink(2000), connectTimeout: 1000 });
  const bytes = randomBytes(3 * MIB);
  assert.deepEqual(await executor.submit(same, bytes), bytes);
});
