import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, get } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { json, text } from "node:stream/consumers";
import { setTimeout as nodeSleep } from "node:timers/promises";
import { createAdaptorServer } from "@hono/node-server";
import express from "express";
import Fastify from "fastify";
import { Hono } from "hono";
import { CancelledError, createTask, currentTask, serveHttp, sleep, timeout } from "asyncio-ts";
import { cancelled, foreign, real, test } from "../support/harness.js";
import { ask, serving, tasksEnded, until } from "../support/http.js";
import { certificate, HOST } from "../support/network.js";
import { seeded } from "../support/random.js";

const tls = certificate();

const plain = (handle) => async (request, response) => {
  response.end(await handle(await json(request)));
};

/** Each gives a server that answers a JSON body with the text that `handle` makes of it. */
const FRAMEWORKS = {
  http: (handle) => createServer(plain(handle)),
  https: (handle) => createSecureServer(tls, plain(handle)),
  "http with callbacks": (handle) =>
    createServer((request, response) => {
      let body = "";
      request.on("data", (chunk) => (body += chunk));
      request.on("end", async () => response.end(await handle(JSON.parse(body))));
    }),
  Express: (handle) =>
    createServer(
      express()
        .set("env", "test")
        .use(express.json())
        .post("/job", async (request, response) => response.send(await handle(request.body))),
    ),
  async Fastify(handle) {
    const app = Fastify().post("/job", (request) => handle(request.body));
    await app.ready();
    return app.server;
  },
  Hono: (handle) =>
    createAdaptorServer({
      overrideGlobalObjects: false,
      fetch: new Hono().post("/job", async (c) => c.text(await handle(await c.req.json()))).fetch,
    }),
};

for (const [name, make] of Object.entries(FRAMEWORKS)) {
  real(`${name}: each request is a task, also after its body was parsed`, async () => {
    const tasks = new Set();
    const server = await make(async () => (tasks.add(currentTask()), currentTask().name));
    await serving(server, async ({ agent }) => {
      for (let i = 0; i < 3; i++) {
        const reply = await ask(server, "/job?token=1", { agent, body: "x".repeat(90_000) }).reply;
        assert.equal(reply.text, "POST /job");
      }
    });
    assert.equal(tasks.size, 3);
  });

  real(`${name}: a client that leaves cancels its handler and no other`, async ({ context }) => {
    const logged = context.mock.method(console, "error");
    const random = seeded(1);
    const jobs = random.times(30, () => ({
      leaveAt: random.below(4),
      steps: random.times(3, () => random.pick(["foreign", "library"])),
      log: [],
    }));
    const server = await make(async ({ id }) => {
      const job = jobs[id];
      try {
        for (const [step, kind] of job.steps.entries()) {
          const leaves = step === job.leaveAt;
          const task = currentTask();
          if (leaves) job.client.destroy();
          if (kind === "foreign") await until(() => !leaves || task.cancelling > 0);
          await sleep(leaves ? Infinity : 1);
        }
        return "done";
      } catch (error) {
        job.log.push(error instanceof CancelledError && error.message);
        throw error;
      } finally {
        await until(() => true);
        await sleep(1);
        job.log.push("cleaned");
      }
    });
    await serving(server, async () => {
      const replies = await Promise.all(
        jobs.map((job, id) => (job.client = ask(server, "/job", { body: { id } })).reply),
      );
      await tasksEnded();
      for (const [id, { leaveAt, log }] of jobs.entries()) {
        assert.deepEqual(
          [replies[id].text ?? replies[id].code, ...log],
          leaveAt === 3 ? ["done", "cleaned"] : ["ECONNRESET", "The client has gone", "cleaned"],
        );
      }
    });
    assert.equal(logged.mock.callCount(), 0);
  });

  real(`${name}: a shutdown under load answers every request that a handler saw`, async () => {
    for (const seed of [1, 2, 3]) {
      const random = seeded(seed);
      const [seen, answered] = [[], []];
      const stopAt = 5 + random.below(30);
      let stop;
      const server = await make(async ({ id }) => {
        if (seen.push(id) === stopAt) stop();
        await sleep(random.below(8));
        return String(id);
      });
      await serving(server, async ({ task, agent }) => {
        stop = () => task.cancel();
        let next = 0;
        const client = async () => {
          for (;;) {
            const reply = await ask(server, "/job", { agent, body: { id: next++ } }).reply;
            if (reply.code !== undefined) return reply.code;
            assert.equal(reply.status, 200);
            answered.push(Number(reply.text));
          }
        };
        await Promise.all(random.times(4, client));
      });
      assert.ok(seen.length >= stopAt);
      assert.deepEqual(new Set(answered), new Set(seen));
    }
  });

  real(`${name}: shutdownTimeout cancels a request, and its cleanup is awaited`, async () => {
    const started = foreign();
    const log = [];
    const server = await make(async () => {
      try {
        started.resolve();
        await sleep(Infinity);
      } finally {
        await nodeSleep(20);
        await sleep(1);
        log.push("cleaned");
      }
    });
    const use = async ({ task }) => {
      const { reply } = ask(server, "/job", { body: {} });
      await started.promise;
      task.cancel();
      await cancelled(task);
      assert.deepEqual(log, ["cleaned"]);
      assert.equal((await reply).status, 503);
    };
    await serving(server, use, { shutdownTimeout: 10 });
  });
}

real("Express: work after the response goes on, and shutdown waits for it", async () => {
  const log = [];
  const app = express().get("/", async (_, response) => {
    response.send("accepted");
    await sleep(50);
    log.push("audit written");
  });
  const server = createServer(app);
  await serving(server, async () => log.push((await ask(server, "/").reply).text));
  assert.deepEqual(new Set(log), new Set(["accepted", "audit written"]));
});

test("an app in place of its server gets the right call", () => {
  assert.throws(() => serveHttp(express()), /Write serveHttp\(app\.listen\(port\)\)/);
  assert.throws(() => serveHttp(Fastify()), /serveHttp\(app\.server\)/);
  assert.throws(() => serveHttp(new Hono()), /serveHttp\(serve\(/);
});

real("Express: work in a timeout after a foreign promise is seen again", async () => {
  const [gate, query] = [foreign(), foreign()];
  let written = false;
  const app = express().get("/", async (_, response) => {
    response.send("accepted");
    await gate.promise;
    written = await timeout(20_000, () => query.promise);
  });
  const server = createServer(app);
  await serving(server, async ({ task }) => {
    await ask(server, "/").reply;
    await tasksEnded();
    gate.resolve();
    setTimeout(() => query.resolve(true), 30);
    await task.cancelAndWait();
    assert.equal(written, true);
  });
});

real("Fastify: its own listen and close go with serveHttp", async () => {
  let closed = false;
  const app = Fastify()
    .get("/", () => currentTask().name)
    .addHook("onClose", async () => (closed = true));
  const url = await app.listen({ port: 0, host: HOST });
  const task = createTask(() => serveHttp(app.server).finally(() => app.close()), { eager: true });
  assert.equal(await text((await once(get(url, { agent: false }), "response"))[0]), "GET /");
  await task.cancelAndWait();
  assert.equal(closed, true);
});
