// Redis as it is deployed: with restricted users, as a cluster, and as a replica for a while.
import assert from "node:assert/strict";
import { Cluster, Redis } from "ioredis";
import { createTask, Event, sleep } from "asyncio-ts";
import { BullMQExecutor, serveJobs } from "asyncio-ts/bullmq";
import { cancelled, except, real, rejects, warningsOf } from "../support/harness.js";
import { freePort, HOST, needs, scratchFolder, whileServing } from "../support/network.js";
import { start } from "../support/programs.js";
import { MIB, queueTest, until } from "./bullmq-support.js";

const same = (value) => value;

async function userWithout(rule, { admin, connection }) {
  await admin.acl("SETUSER", "app", "on", ">secret", "~*", "&*", "+@all", rule);
  return { connection: { ...connection, username: "app", password: "secret" } };
}

async function runsAndCancels(executor, serve) {
  const started = new Event();
  serve({ same, hang: () => (started.set(), sleep(Infinity)) });
  assert.deepEqual(await executor.submit(same, Buffer.alloc(MIB, 1)), Buffer.alloc(MIB, 1));
  const futures = Array.from({ length: 50 }, () => executor.submit("hang"));
  await started.wait();
  for (const future of futures) future.cancel();
  for (const future of futures) await cancelled(future);
}

queueTest("a user who may not name connections can run and cancel jobs", async (tools) => {
  const options = await userWithout("-client", tools);
  await runsAndCancels(tools.caller(options), (functions) => tools.serve(functions, options));
});

queueTest(
  "a client of the user's own is used, and left open",
  async ({ connection, caller, serve, after }) => {
    const client = new Redis({ ...connection, maxRetriesPerRequest: null });
    after(async () => assert.equal(await client.quit(), "OK"));
    await runsAndCancels(caller({ connection: client }), (functions) =>
      serve(functions, { connection: client }),
    );
  },
);

for (const [rule, message] of [
  ["-xread", /xread/],
  ["-@scripting", /eval/],
  ["-info", /info/],
]) {
  queueTest(`a user with ${rule} gets an error that names the command`, async (tools) => {
    const options = await userWithout(rule, tools);
    // ioredis has its own words for a refused INFO.
    tools.context.mock.method(console, "warn", () => {});
    const expected = { name: "BrokenExecutorError", message };
    await rejects(tools.caller(options).submit(same), expected);
    await rejects(serveJobs("tests", {}, options), expected);
  });
}

queueTest("a wrong password is named", async (tools) => {
  const { connection } = await userWithout("-client", tools);
  const options = { connection: { ...connection, password: "wrong" } };
  await rejects(tools.caller(options).submit(same), /WRONGPASS/);
  await rejects(serveJobs("tests", {}, options), /WRONGPASS/);
});

queueTest(
  "a server warns of a Redis that takes no writes, does not spin, and goes on",
  async ({ admin, serve, caller, stat }) => {
    await admin.config("SET", "min-replicas-to-write", 1);
    const warnings = await warningsOf(async () => {
      serve({ same });
      await until(async () => (await stat("errorstat_NOREPLICAS")) >= 6);
      assert.ok((await stat("errorstat_NOREPLICAS")) < 20);
      await admin.config("SET", "min-replicas-to-write", 0);
      assert.equal(await caller().submit(same, 1), 1);
    });
    assert.deepEqual(
      warnings.map(({ code }) => code),
      ["ASYNCIO_REDIS_ERROR"],
    );
    assert.match(warnings[0].message, /NOREPLICAS/);
  },
);

real(
  "a cluster works with a prefix in braces, and says so without",
  { ...needs("redis-server"), ...except("deno") },
  async ({ context }) => {
    const node = { host: HOST, port: await freePort() };
    const settings = {
      port: node.port,
      bind: HOST,
      "cluster-enabled": "yes",
      "cluster-port": await freePort(),
      "cluster-announce-ip": HOST,
    };
    const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
    const redis = start("redis-server", args, { cwd: scratchFolder(context) });
    await whileServing(redis, async () => {
      await redis.printed(/Ready to accept/);
      const admin = new Redis(node);
      await admin.call("CLUSTER", "ADDSLOTSRANGE", 0, 16_383);
      await redis.printed(/state changed: ok/);
      await admin.quit();
      await rejects(serveJobs("tests", {}, { connection: node }), /CROSSSLOT.*\{bull\}/);
      await rejects(
        new BullMQExecutor("tests", { connection: node }).submit(same),
        /CROSSSLOT.*\{bull\}/,
      );

      const connection = new Cluster([node], { redisOptions: { maxRetriesPerRequest: null } });
      assert.throws(() => serveJobs("tests", {}, { connection }), /prefix must be in braces/);
      assert.throws(() => new BullMQExecutor("tests", { connection }), /prefix must be in braces/);
      const options = { connection, prefix: "{bull}" };
      const executor = new BullMQExecutor("tests", options);
      let server;
      await runsAndCancels(
        executor,
        (functions) => (server = createTask(() => serveJobs("tests", functions, options))),
      );
      await executor.shutdown();
      await server.cancelAndWait();
      connection.disconnect();
    });
  },
);
