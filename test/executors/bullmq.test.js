import assert from "node:assert/strict";
import { Queue, QueueEvents } from "bullmq";
import { Redis } from "ioredis";
import { BrokenExecutorError, createTask, Event, gather, remote, TimeoutError } from "asyncio-ts";
import { BullMQExecutor, serveJobs } from "asyncio-ts/bullmq";
import { cancelled, except, onNode, real, rejects } from "../support/harness.js";
import { freePort, HOST, needs, withRedis } from "../support/network.js";
import { script } from "../support/programs.js";
import { requestId } from "./jobs.js";

/** A test with its own Redis, an executor, and a way to start worker processes. */
function clustered(name, body, { skip, ...options } = {}) {
  real(name, { ...needs("redis-server"), ...(skip && { skip }) }, ({ context }) =>
    withRedis(async (port, redis) => {
      const connection = { host: HOST, port };
      const executor = new BullMQExecutor("tests", { connection, ...options });
      const workers = [];
      const startWorker = () =>
        workers[workers.push(script("test/executors/bullmq-worker.js", [String(port)])) - 1];
      try {
        await body({ executor, startWorker, connection, redis, context });
        await executor.shutdown();
      } finally {
        for (const { child } of workers) child.kill("SIGKILL");
        await Promise.all(workers.map(({ ended }) => ended));
      }
    }),
  );
}

clustered(
  "results, errors and context cross over, and only the given functions run",
  async ({ executor, startWorker }) => {
    startWorker();
    const value = new Map([[1n, Buffer.from("bytes")]]);
    const same = (given) => given;
    assert.deepEqual(await gather([executor.submit("same", value), executor.submit(same, 2)]), [
      value,
      2,
    ]);
    assert.equal(await requestId.run("a1", () => executor.submit("readContext")), "a1");
    const error = await rejects(executor.submit("fail"), { name: "Custom", code: "E_MINE" });
    assert.ok(error instanceof RangeError && error.cause instanceof TimeoutError);
    for (const job of ["constructor", remote("node:child_process", "execSync")])
      await rejects(executor.submit(job), /has no function/);
    await rejects(
      executor.submit("same", () => {}),
      { name: "DataCloneError" },
    );
    assert.throws(() => executor.submit(() => 1), /a name that serveJobs knows/);
  },
);

clustered(
  "a cancel removes a queued job, and stops a running one first",
  async ({ executor, startWorker }) => {
    const worker = startWorker();
    const [running, queued] = [
      executor.submit("hang", "running"),
      executor.submit("hang", "queued"),
    ];
    await worker.printed(/started running/);
    for (const future of [queued, running]) {
      future.cancel();
      await cancelled(future);
    }
    await executor.submit("same");
    worker.child.kill();
    const { stdout, stderr } = await worker.ended;
    assert.deepEqual([stdout, stderr], ["serving\nstarted running\nfinally running\n", ""]);
  },
);

for (const signal of ["SIGKILL", "SIGTERM"]) {
  clustered(
    `a job whose worker gets ${signal} is finished by the other worker`,
    async ({ executor, startWorker }) => {
      const victim = startWorker();
      const future = executor.submit("hangIn", victim.child.pid, "job");
      await victim.printed(/started job/);
      const survivor = startWorker();
      await survivor.printed(/serving/);
      victim.child.kill(signal);
      assert.equal(await future, survivor.child.pid);
    },
  );
}

clustered(
  "a stored job of format 1 runs, and one of an unknown format is refused",
  async ({ startWorker, connection }) => {
    const queue = new Queue("tests", { connection });
    // { args: ["stored"], context: undefined }, as the first release wrote it.
    const payload = "/w9vIgRhcmdzQQEiBnN0b3JlZCQAASIHY29udGV4dF97Ag==";
    const future = await queue.add("same", { format: 2, payload });
    await queue.add("hang", { format: 1, payload });
    await startWorker().printed(/started stored/);
    assert.match(
      (await queue.getJob(future.id)).failedReason,
      /has format 2, and this release .* reads format 1/,
    );
    await queue.close();
  },
  except("bun"),
);

clustered(
  "losing Redis fails the jobs in bounded time",
  async ({ executor, startWorker, redis }) => {
    const future = executor.submit("hang", "job");
    await startWorker().printed(/started job/);
    redis.child.kill("SIGKILL");
    await rejects(future, BrokenExecutorError);
  },
  { connectTimeout: 1000 },
);

real("an unreachable Redis gives an error in bounded time, and leaves nothing open", async () => {
  const options = { connection: { host: HOST, port: await freePort() }, connectTimeout: 200 };
  const expected = {
    name: "BrokenExecutorError",
    message: /could not be reached for 200 ms.*ECONNREFUSED/,
  };
  const executor = new BullMQExecutor("tests", options);
  await rejects(executor.submit("same"), expected);
  await rejects(serveJobs("tests", {}, options), expected);
});

clustered(
  "a submitter whose event loop is blocked does not take Redis for lost",
  async ({ executor, startWorker }) => {
    startWorker();
    await executor.submit("same");
    const future = executor.submit("same", "answered");
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
    assert.equal(await future, "answered");
  },
  { connectTimeout: 1000 },
);

clustered(
  "a job that finishes as it is being removed is not called cancelled",
  async ({ executor, connection, context }) => {
    const removing = new Event();
    const queue = new Queue("tests", { connection });
    // The job runs to its end between the executor's look at it and its removal, and the events lag.
    // oxlint-disable-next-line typescript/unbound-method
    const { remove } = Queue.prototype;
    const lagging = context.mock.method(QueueEvents.prototype, "emit", () => true);
    const removal = context.mock.method(Queue.prototype, "remove", async function (id) {
      removal.mock.restore();
      removing.set();
      while (!(await queue.getJob(id)).finishedOn);
      const removed = await remove.call(this, id);
      setImmediate(() => {
        const { calls } = lagging.mock;
        lagging.mock.restore();
        for (const call of calls) call.this.emit(...call.arguments);
      });
      return removed;
    });
    const future = executor.submit("pay");
    while ((await queue.count()) === 0);
    future.cancel();
    await removing.wait();
    const server = createTask(() => serveJobs("tests", { pay: () => "paid" }, { connection }));
    assert.equal(await future, "paid");
    await Promise.all([server.cancelAndWait(), queue.close()]);
  },
  onNode,
);

real("a queue name or a client that BullMQ would refuse is refused before anything opens", () => {
  assert.throws(() => new BullMQExecutor("a:b", { connection: {} }), /without ":"/);
  const connection = new Redis({ lazyConnect: true });
  assert.throws(() => serveJobs("tests", {}, { connection }), /maxRetriesPerRequest must be null/);
  assert.throws(() => serveJobs("tests", [], { connection: {} }), /an object of functions/);
});
