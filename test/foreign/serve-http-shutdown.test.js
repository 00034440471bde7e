import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { Readable } from "node:stream";
import express from "express";
import Fastify from "fastify";
import { createTask, serveHttp, sleep } from "asyncio-ts";
import {
  cancelled,
  except,
  foreign,
  onNode,
  posix,
  real,
  test,
  warningsOf,
} from "../support/harness.js";
import { ask, GET, rawClient, requestTasks, serving, until } from "../support/http.js";
import { certificate, HOST } from "../support/network.js";
import { program } from "../support/programs.js";

const PATIENT = { shutdownTimeout: Infinity };

/** Answers with the path, and holds back `/slow` until the gate opens. */
function gated() {
  const gate = foreign();
  const server = createServer(async ({ url }, response) => {
    if (url === "/slow") await gate.promise;
    response.end(await sleep(0, url));
  });
  return { server, open: gate.resolve };
}

async function beginShutdown(task, server) {
  task.cancel();
  await until(() => !server.listening);
}

real(
  "idle connections close, while requests and those on their way are answered",
  except("bun"),
  () => {
    const { server, open } = gated();
    const use = async ({ task, port }) => {
      const [idle, reused, halfSent] = [0, 1, 2].map(() => rawClient(port, GET("/first")));
      await Promise.all([idle, reused, halfSent].map((client) => once(client, "data")));
      const pipelined = rawClient(port, GET("/slow") + GET("/slow"));
      halfSent.write(GET("/second").slice(0, 9));
      await until(() => requestTasks().length === 2);
      task.cancel();
      await sleep(0);
      reused.write(GET("/second"));
      assert.match(await reused.received, /first.*Connection: close.*second$/s);
      assert.equal((await ask(server, "/").reply).code, "ECONNREFUSED");
      assert.match(await idle.received, /first$/);
      halfSent.write(GET("/second").slice(9));
      assert.match(await halfSent.received, /Connection: close.*second$/s);
      open();
      assert.match(await pipelined.received, /keep-alive.*slow.*Connection: close.*slow$/s);
      await cancelled(task);
    };
    return serving(server, use, PATIENT);
  },
);

real("a reply that has ended but is not yet sent arrives whole", except("bun"), () => {
  const size = 20_000_000;
  const server = createServer((_, response) => response.end(Buffer.alloc(size, "x")));
  const use = async ({ task, port }) => {
    const client = rawClient(port, GET("/")).pause();
    await once(server, "request");
    await beginShutdown(task, server);
    assert.equal((await client.resume().received).split("\r\n\r\n")[1].length, size);
  };
  return serving(server, use, PATIENT);
});

const CLOSERS = {
  close: (server) => server.close(),
  "closeIdleConnections and close": (server) => (server.closeIdleConnections(), server.close()),
  "close and closeIdleConnections": (server) => server.close().closeIdleConnections(),
};

for (const [name, close] of Object.entries(CLOSERS)) {
  real(`a reply that is not yet sent arrives whole after other code's ${name}`, onNode, () => {
    const size = 25_000_000;
    const server = createServer((_, response) => response.end(Buffer.alloc(size, "x")));
    const use = async ({ task, port }) => {
      const client = rawClient(port, GET("/")).pause();
      await once(server, "request");
      await until(() => true);
      close(server);
      assert.equal((await client.resume().received).split("\r\n\r\n")[1].length, size);
      await task;
    };
    return serving(server, use, PATIENT);
  });
}

real("a reply from before serveHttp was called arrives whole", onNode, async () => {
  const size = 25_000_000;
  const server = createServer(({ url }, response) => response.end(Buffer.alloc(+url.slice(1))));
  await once(server.listen(0, HOST), "listening");
  const idle = rawClient(server.address().port, GET("/1"));
  await once(idle, "data");
  const slow = rawClient(server.address().port, GET(`/${size}`)).pause();
  await once(server, "request");
  const task = createTask(() => serveHttp(server, PATIENT), { eager: true });
  task.cancel();
  await idle.received;
  assert.equal((await slow.resume().received).split("\r\n\r\n")[1].length, size);
  await cancelled(task);
});

real("a connection is idle when it is between requests, whatever it has sent", onNode, () => {
  const { server } = gated();
  const use = async ({ task, port }) => {
    const refused = rawClient(port, GET("/", "Expect: other\r\n"));
    const stray = rawClient(port, GET("/"));
    const half = rawClient(port, GET("/first") + GET("/second").slice(0, -2));
    await Promise.all([refused, stray, half].map((client) => once(client, "data")));
    stray.write("\r\n");
    task.cancel();
    assert.match(await refused.received, /417/);
    await stray.received;
    half.write("\r\n");
    assert.match(await half.received, /first.*second$/s);
    await cancelled(task);
  };
  return serving(server, use, PATIENT);
});

const UPLOAD = 8_000_000;
const POST = `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${UPLOAD}\r\n\r\n`;

for (const status of [413, 503]) {
  const options = status === 413 ? PATIENT : { shutdownTimeout: 0 };
  real(`a client that reads only after its upload gets the ${status}`, onNode, () => {
    const gate = foreign();
    const server = createServer(async (_, response) => {
      await (status === 413 ? gate.promise : sleep(Infinity));
      response.writeHead(413).end();
    });
    const use = async ({ task, port }) => {
      const client = rawClient(port, POST).pause();
      const [, response] = await once(server, "request");
      const answered = once(response, "close");
      await beginShutdown(task, server);
      gate.resolve();
      await answered;
      assert.ifError(await new Promise((done) => client.write(Buffer.alloc(UPLOAD), done)));
      assert.match(await client.resume().received, new RegExp(`^HTTP/1.1 ${status}`));
      await cancelled(task);
    };
    return serving(server, use, options);
  });
}

real("a refused upload that has stalled does not hold up the end", onNode, () => {
  const server = createServer((_, response) => response.writeHead(413).end());
  const use = async ({ task, port }) => {
    const client = rawClient(port, POST);
    await once(client, "data");
    await task.cancelAndWait();
    assert.match(await client.received, /413/);
  };
  return serving(server, use, PATIENT);
});

async function* events() {
  yield "data: 1\n\n";
  await sleep(Infinity);
}

async function fastify(handler) {
  const app = Fastify().get("/", handler);
  await app.ready();
  return app.server;
}

const EVENT_STREAMS = {
  Fastify: () => fastify((_, reply) => reply.send(Readable.from(events()))),
  Express: () =>
    createServer(
      express()
        .set("env", "test")
        .get("/", async (_, response) => {
          for await (const event of events()) response.write(event);
        }),
    ),
};

for (const [name, make] of Object.entries(EVENT_STREAMS)) {
  real(`shutdown ends when ${name}'s event stream has cleaned up`, onNode, async () => {
    const use = async ({ task, port }) => {
      await once(rawClient(port, GET("/")), "data");
      const start = performance.now();
      await task.cancelAndWait();
      assert.ok(performance.now() - start < 1900);
    };
    await serving(await make(), use, { shutdownTimeout: 0 });
  });
}

real("past 1,024 pipelined requests that wait, the rest get 503 in their turn", onNode, () => {
  const { server, open } = gated();
  const use = async ({ port }) => {
    const client = rawClient(port, GET("/slow").repeat(1030));
    let dropped = 0;
    server.on("dropRequest", () => dropped++);
    await until(() => dropped === 6);
    assert.equal(requestTasks().length, 1024);
    open();
    await until(() => requestTasks().length === 0);
    client.write(GET("/", "Connection: close\r\n"));
    const statuses = (await client.received).match(/(?<=HTTP\/1.1 )\d+/g).join(" ");
    assert.equal(statuses, `${"200 ".repeat(1024)}${"503 ".repeat(6)}200`);
  };
  return serving(server, use);
});

real("pipelined requests that are answered at once have no limit", onNode, () => {
  const server = createServer((_, response) => response.end());
  return serving(server, async ({ port }) => {
    const client = rawClient(port, GET("/").repeat(3000) + GET("/", "Connection: close\r\n"));
    assert.equal((await client.received).match(/200 OK/g).length, 3001);
  });
});

real("silent clients and upgraded sockets do not hold up the end", async () => {
  const upgrade = GET("/", "Connection: upgrade\r\nUpgrade: echo\r\n");
  const cases = [
    [createServer(), "", "connection", PATIENT],
    [createSecureServer(certificate()), "", "connection", PATIENT],
    [createServer().on("upgrade", () => {}), upgrade, "upgrade", PATIENT],
    [createServer(), "GET / HT", "connection", { shutdownTimeout: 20 }],
  ];
  const check = ([server, sent, event, options]) => {
    const use = async ({ task, port }) => {
      const client = rawClient(port, sent);
      await once(server, event);
      await task.cancelAndWait();
      assert.equal(await client.received, "");
    };
    return serving(server, use, options);
  };
  await Promise.all(cases.map(check));
});

real("a second cancel ends the wait for requests", () => {
  const server = createServer(() => sleep(Infinity));
  const use = async ({ task }) => {
    const { reply } = ask(server, "/");
    await once(server, "request");
    await beginShutdown(task, server);
    assert.equal(requestTasks()[0].cancelling, 0);
    await task.cancelAndWait();
    assert.equal((await reply).status, 503);
  };
  return serving(server, use, PATIENT);
});

real("handlers that never wait, or swallowed a cancel, do not hold up the end", () => {
  let swallowed = false;
  const server = createServer(async ({ url }) => {
    if (url === "/stuck") await foreign().promise;
    await sleep(Infinity).catch(() => (swallowed = true));
    await sleep(Infinity);
  });
  const use = async ({ task }) => {
    const [stuck, leaving] = [ask(server, "/stuck"), ask(server, "/swallow")];
    await until(() => requestTasks().length === 2);
    leaving.destroy();
    await until(() => swallowed);
    await task.cancelAndWait();
    assert.equal((await stuck.reply).status, 503);
  };
  return serving(server, use, { shutdownTimeout: 0 });
});

real("a server that something else closes is drained, and serveHttp returns", () => {
  const { server, open } = gated();
  return serving(server, async ({ task }) => {
    const { reply } = ask(server, "/slow");
    await once(server, "request");
    server.close();
    open();
    assert.equal(await task, undefined);
    assert.equal((await reply).text, "/slow");
  });
});

real("a request that began before serveHttp was called is answered", async () => {
  const { server, open } = gated();
  await once(server.listen(0, HOST), "listening");
  const [busy, idle] = ["/slow", "/"].map((path) => rawClient(server.address().port, GET(path)));
  await once(idle, "data");
  const task = createTask(() => serveHttp(server, PATIENT), { eager: true });
  task.cancel();
  await idle.received;
  open();
  assert.match(await busy.received, /slow$/);
  await cancelled(task);
});

for (const [where, serve] of Object.entries({
  main: "await aio.serveHttp(server);",
  "a task beside main": "aio.createTask(() => aio.serveHttp(server)); await aio.sleep(Infinity);",
})) {
  test(
    `SIGTERM lets a request finish, with the server in ${where}`,
    { ...onNode, ...posix("it sends signals") },
    async () => {
      const running = program(`
      import { createServer } from "node:http";
      const server = createServer(async (_, response) => {
        process.kill(process.pid, "SIGTERM");
        while (server.listening) await aio.sleep(1);
        response.end(await aio.timeout(20_000, () => aio.sleep(20, "done")));
      });
      await aio.run(async () => {
        server.listen(0, "${HOST}", () => console.log("port " + server.address().port));
        ${serve}
      });`);
      const port = Number((await running.printed(/port (\d+)/))[1]);
      assert.match(await rawClient(port, GET("/")).received, /200 OK.*Connection: close.*done$/s);
      const { signal, stderr } = await running.ended;
      assert.deepEqual([signal, stderr], ["SIGTERM", ""]);
    },
  );
}

real("a drain that outlasts 5 s is not taken for a swallowed cancel", onNode, async () => {
  const began = foreign();
  const server = createServer(() => (began.resolve(), sleep(Infinity)));
  const warnings = await warningsOf(() =>
    serving(
      server,
      async ({ task }) => {
        const { reply } = ask(server, "/");
        await began.promise;
        task.cancel();
        await reply;
      },
      { shutdownTimeout: 5200 },
    ),
  );
  assert.deepEqual(warnings, []);
});
