import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { createTask, serveHttp, sleep } from "asyncio-ts";
import { cancelled, foreign, onNode, posix, real, test } from "../support/harness.js";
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

real("idle connections close, while requests and those on their way are answered", () => {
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
});

real("a reply that has ended but is not yet sent arrives whole", () => {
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
