import assert from "node:assert/strict";
import { once } from "node:events";
import { Agent, createServer, get } from "node:http";
import { text } from "node:stream/consumers";
import {
  createTask,
  currentSignal,
  currentTask,
  formatTaskTree,
  captureTaskTree,
  InvalidStateError,
  race,
  run,
  serveHttp,
  sleep,
  timeout,
  uninterruptible,
} from "asyncio-ts";
import {
  cancelled,
  foreign,
  growthOver,
  notEmulated,
  onNode,
  real,
  rejects,
  RUNTIME,
  test,
} from "../support/harness.js";
import { ask, GET, rawClient, requestTasks, serving, tasksEnded, until } from "../support/http.js";
import { HOST } from "../support/network.js";

/** Serves one request, whose client leaves once `handler` has been called. */
function deserted(handler, afterwards) {
  const gone = foreign();
  let client;
  const server = createServer((request, response) => {
    response.on("close", gone.resolve);
    client.destroy();
    return handler(request, response);
  });
  return serving(server, async () => {
    client = ask(server, "/");
    await gone.promise;
    await afterwards();
  });
}

const outcomeOf = (promise) => promise.catch((error) => error.message);

real("pipelined requests have a task each, and all are cancelled with the connection", async () => {
  const outcomes = [];
  const server = createServer(async () => {
    outcomes.push([currentTask().name, await outcomeOf(sleep(Infinity))]);
  });
  await serving(server, async ({ port }) => {
    const client = rawClient(port, GET("/a?secret") + GET("/b"));
    await until(() => requestTasks().length === 2);
    const tree = formatTaskTree(captureTaskTree());
    assert.match(tree, new RegExp(`HTTP server on port ${port}.*GET /a\\b.*GET /b`, "s"));
    client.destroy();
    await tasksEnded();
  });
  assert.deepEqual(outcomes, [
    ["GET /a", "The client has gone"],
    ["GET /b", "The client has gone"],
  ]);
});

// asyncio-ts: off
real("a handler that stays in a foreign promise loses its task, and keeps its cancel", async () => {
  const [gate, done] = [foreign(), foreign()];
  const handle = async (response) => {
    await gate.promise;
    const log = [currentSignal().aborted, await outcomeOf(sleep(1, "slept"))];
    done.resolve([...log, currentSignal().aborted, await sleep(1, "cleaned"), currentTask().name]);
    response.end();
  };
  await deserted(
    (_, response) => void handle(response),
    async () => {
      await tasksEnded();
      gate.resolve();
      assert.deepEqual(await done.promise, [
        true,
        "The client has gone",
        false,
        "cleaned",
        "GET /",
      ]);
    },
  );
});

real("once a deserted handler has replied, its cancel reaches nothing", async () => {
  const [gate, pool] = [foreign(), foreign()];
  let callback;
  const handler = (_, response) => {
    void gate.promise.then(() => response.end());
    callback = pool.promise.then(() => sleep(1, "unharmed"));
  };
  await deserted(handler, async () => {
    gate.resolve();
    await tasksEnded();
    pool.resolve();
    assert.equal(await callback, "unharmed");
  });
});

// asyncio-ts: off
real("a close listener neither gets the handler's cancel nor takes it away", async () => {
  const gate = foreign();
  let listener, outcome;
  const handler = async (_, response) => {
    response.on("close", () => (response.end(), (listener = sleep(1, "unharmed"))));
    await gate.promise;
    outcome = await outcomeOf(sleep(1, "slept"));
  };
  await deserted(handler, async () => {
    assert.equal(await listener, "unharmed");
    gate.resolve();
    await tasksEnded();
  });
  assert.equal(outcome, "The client has gone");
});

real(
  "a client's leaving aborts the signal, and the error that follows is not reported",
  async () => {
    let reason;
    const handler = async () => {
      const signal = currentSignal();
      await once(signal, "abort");
      reason = signal.reason.message;
      throw new Error("a client library's own word for an abort");
    };
    await deserted(handler, tasksEnded);
    assert.equal(reason, "The client has gone");
  },
);

real("a finished response does not abort the signal", async () => {
  let signal;
  const server = createServer((_, response) => ((signal = currentSignal()), response.end()));
  await serving(server, () => ask(server, "/").reply);
  assert.equal(signal.aborted, false);
});

// asyncio-ts: off
real("an uninterruptible step ends whole, and the cancel comes after it", async () => {
  const gate = foreign();
  const log = [];
  const handle = async (response) => {
    log.push(await uninterruptible(() => gate.promise.then(() => sleep(1, "committed"))));
    log.push(await outcomeOf(sleep(1, "slept")));
    response.end();
  };
  await deserted(
    (_, response) => void handle(response),
    () => (gate.resolve(), tasksEnded()),
  );
  assert.deepEqual(log, ["committed", "The client has gone"]);
});

real("a client that leaves during its upload is no error", async () => {
  const server = createServer((request) => text(request));
  await serving(server, async ({ port }) => {
    const client = rawClient(port, "PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf");
    await once(server, "request");
    client.destroy();
    await tasksEnded();
  });
});

real("a handler's error is reported, and answered with 500", async ({ reports }) => {
  const error = new Error("bug");
  const server = createServer((request) => {
    if (request.url === "/sync") throw error;
    return Promise.reject(error);
  });
  await serving(server, async () => {
    for (const path of ["/sync", "/async"]) {
      assert.equal((await ask(server, path).reply).status, 500);
      const { message, exception } = reports.pop();
      assert.deepEqual([message, exception], [`The handler of GET ${path} failed`, error]);
    }
  });
  await deserted(
    () => sleep(Infinity).catch(() => Promise.reject(error)),
    () => until(() => reports.length > 0),
  );
  assert.equal(reports.pop().exception, error);
});

real("checkContinue and upgrades work", async () => {
  const names = [];
  const server = createServer(async (request, response) => {
    names.push(currentTask().name);
    response.end(await text(request));
  });
  server.on("checkContinue", (request, response) => {
    names.push(currentTask().name);
    response.writeContinue();
    server.emit("request", request, response);
  });
  server.on("upgrade", (_, socket) =>
    socket.on("data", () => socket.end(`in ${currentTask()?.name}`)),
  );
  await serving(server, async ({ port }) => {
    const put = "PUT /up HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\n";
    const client = rawClient(port, `${put}Connection: close\r\n\r\n`);
    await once(client, "data");
    client.write("hi");
    assert.match(await client.received, /100 Continue.*200 OK.*hi$/s);
    const upgraded = rawClient(port, GET("/", "Connection: upgrade\r\nUpgrade: echo\r\n"));
    await once(server, "upgrade");
    upgraded.write("ping");
    assert.equal(await upgraded.received, "in undefined");
  });
  assert.deepEqual(names, ["PUT /up", "PUT /up"]);
});

real("listen may come later, and the server is left as it was", async () => {
  const handler = (_, response) => response.end(currentTask()?.name ?? "no task");
  const server = createServer(handler);
  const answer = async () => {
    await once(server.listen(0, HOST), "listening");
    const request = get({ host: HOST, port: server.address().port, agent: false });
    return text((await once(request, "response"))[0]);
  };
  const task = createTask(() => serveHttp(server), { eager: true });
  assert.throws(() => serveHttp(server), InvalidStateError);
  assert.equal(await answer(), "GET /");
  await task.cancelAndWait();
  assert.deepEqual(server.rawListeners("request"), [handler]);
  assert.ok(!Object.hasOwn(server, "emit") && !Object.hasOwn(server, "close"));
  // Deno does not carry the context of `listen` to the handler.
  assert.equal(await answer(), RUNTIME === "deno" ? "no task" : "main");
  server.close();
});

real("a failure to listen is thrown", () =>
  serving(createServer(), ({ port }) =>
    rejects(serveHttp(createServer().listen(port, HOST)), { code: "EADDRINUSE" }),
  ),
);

real("a cancel that comes before the server listens leaves it closed", async () => {
  const server = createServer();
  await cancelled(
    createTask(() => (currentTask().cancel(), serveHttp(server.listen(0, "localhost")))),
  );
  await rejects(timeout(50, () => once(server, "listening")));
  assert.equal(server.listening, false);
});

test("a handler that outlives its loop can still wait", async () => {
  const gate = foreign();
  let late;
  const server = createServer((_, response) => {
    late = gate.promise.then(() => sleep(1, "slept"));
    response.end();
  });
  await run(() => serving(server, () => ask(server, "/").reply), { handleSignals: false });
  gate.resolve();
  assert.equal(await late, "slept");
});

real(
  "100,000 requests leave nothing behind",
  { ...onNode, ...notEmulated("too many rounds") },
  async () => {
    let handled = 0;
    const server = createServer(async (_, response) => {
      await sleep(0);
      response.end();
      handled++;
    });
    await serving(server, async ({ port }) => {
      const client = rawClient(port, "").removeAllListeners("data").resume();
      const growth = await growthOver(20, async () => {
        for (const end = handled + 5000; handled < end;) {
          const target = handled + 500;
          client.write(GET("/").repeat(500));
          await until(() => handled === target);
        }
        await tasksEnded();
      });
      assert.ok(growth < 2_000_000, `grew by ${growth} bytes`);
      client.destroy();
    });
  },
);

test("bad arguments are named", () => {
  assert.throws(() => serveHttp(undefined), /server must be a node:http or node:https server/);
  assert.throws(() => serveHttp(new Agent()), /server must be/);
  assert.throws(() => serveHttp(() => {}), /createServer\(handler\)/);
  assert.throws(() => serveHttp(createServer(), { shutdownTimeout: -1 }), /shutdownTimeout/);
  assert.throws(() => serveHttp(createServer(), { timeout: 1 }), /no option "timeout"/);
});

real("response.end(await work) drops a cancel that came too late", async () => {
  const work = foreign();
  const after = foreign();
  await deserted(
    async (_request, response) => {
      response.end(await work.promise);
      after.resolve(await outcomeOf(sleep(1, "went on")));
    },
    async () => {
      work.resolve("late");
      assert.equal(await after.promise, "went on");
    },
  );
});

real("in a handler, race cancels a timeout that lost", async () => {
  const server = createServer(async (_, response) => {
    let outcome = "runs on";
    const loser = timeout(500, () => sleep(Infinity).finally(() => (outcome = "stopped")));
    await race([loser, sleep(0)]);
    response.end(outcome);
  });
  await serving(server, async () => assert.equal((await ask(server, "/").reply).text, "stopped"));
});
