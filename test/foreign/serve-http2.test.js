import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, constants, createSecureServer, createServer } from "node:http2";
import { get } from "node:https";
import { text } from "node:stream/consumers";
import Fastify from "fastify";
import { currentTask, sleep } from "asyncio-ts";
import { cancelled, foreign, onNode, real, warningsOf } from "../support/harness.js";
import { rawClient, requestTasks, serving, tasksEnded, until } from "../support/http.js";
import { certificate, HOST } from "../support/network.js";

const { NGHTTP2_CANCEL, NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR } = constants;
const PATIENT = { shutdownTimeout: Infinity };
const tls = certificate();

const compatible = (handle) => async (request, response) => response.end(await handle(request.url));

/** Each gives a server that answers with the text that `handle` makes of the path. */
const SERVERS = {
  "the request event": (handle) => createServer(compatible(handle)),
  TLS: (handle) => createSecureServer(tls, compatible(handle)),
  "the stream event": (handle) =>
    createServer().on("stream", async (stream, headers) => {
      const body = await handle(headers[":path"]);
      stream.respond();
      stream.end(body);
    }),
  async Fastify(handle) {
    const app = Fastify({ http2: true }).get("/*", (request) => handle(request.url));
    await app.ready();
    return app.server;
  },
};

/** `use` gets a `session`, and `ask`, whose stream has a `reply` of its status and text. */
function withClient(server, use, options = PATIENT) {
  const connected = async ({ task, port }) => {
    const scheme = "setSecureContext" in server ? "https" : "http";
    const session = connect(`${scheme}://${HOST}:${port}`, { rejectUnauthorized: false });
    function ask(path, method = "GET") {
      const stream = session.request({ ":path": path, ":method": method }).on("error", () => {});
      let [status, body] = [undefined, ""];
      stream.on("response", (headers) => (status = headers[":status"]));
      stream.on("data", (chunk) => (body += chunk));
      stream.reply = new Promise((resolve) => stream.on("close", () => resolve([status, body])));
      return stream;
    }
    try {
      await use({ task, port, session, ask });
    } finally {
      session.destroy();
    }
  };
  return serving(server, connected, options);
}

for (const [name, make] of Object.entries(SERVERS)) {
  real(`${name}: a reset cancels its own request, and a lost connection all`, onNode, async () => {
    const stopped = [];
    const server = await make(async (path) => {
      if (path === "/name") return currentTask().name;
      return sleep(Infinity).finally(() => stopped.push(path));
    });
    await withClient(server, async ({ ask, session }) => {
      const streams = [ask("/0"), ask("/1"), ask("/2"), ask("/3", "HEAD"), ask("/4")];
      await until(() => requestTasks().length === 5);
      const codes = [NGHTTP2_CANCEL, NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR, NGHTTP2_CANCEL];
      for (const [index, code] of codes.entries()) {
        streams[index].close(code);
        await until(() => stopped.length > index);
      }
      assert.deepEqual(await ask("/name").reply, [200, "GET /name"]);
      assert.deepEqual(stopped, ["/0", "/1", "/2", "/3"]);
      session.destroy();
      await tasksEnded();
      assert.equal(stopped.at(-1), "/4");
    });
  });

  real(`${name}: shutdown sends GOAWAY, and a large reply arrives whole`, onNode, async () => {
    const gate = foreign();
    const server = await make(async () => sleep(0, await gate.promise));
    await withClient(server, async ({ ask, session, task }) => {
      const { reply } = ask("/");
      await until(() => requestTasks().length === 1);
      task.cancel();
      assert.equal((await once(session, "goaway"))[0], NGHTTP2_NO_ERROR);
      gate.resolve("x".repeat(3_000_000));
      assert.equal((await reply)[1].length, 3_000_000);
      await cancelled(task);
    });
  });

  real(`${name}: a request that outlasts shutdownTimeout gets 503`, onNode, async () => {
    const use = async ({ ask, task }) => {
      const { reply } = ask("/");
      await until(() => requestTasks().length === 1);
      await task.cancelAndWait();
      assert.equal((await reply)[0], 503);
    };
    await withClient(await make(() => sleep(Infinity)), use, { shutdownTimeout: 0 });
  });
}

const FAILING = {
  request: async ({ url }, response) => {
    if (url === "/late") response.write("half");
    throw await sleep(1, new Error("broken"));
  },
  stream: async (stream, headers) => {
    if (headers[":path"] === "/late") stream.respond();
    throw await sleep(1, new Error("broken"));
  },
};

for (const [event, handler] of Object.entries(FAILING)) {
  real(`a failed ${event} listener gives 500, or an error after half`, onNode, ({ reports }) =>
    withClient(createServer().on(event, handler), async ({ ask }) => {
      const early = async () => assert.deepEqual(await ask("/").reply, [500, ""]);
      assert.deepEqual(await warningsOf(early), []);
      const late = ask("/late");
      await late.reply;
      assert.equal(late.rstCode, NGHTTP2_INTERNAL_ERROR);
      assert.equal(reports.splice(0).length, 2);
    }),
  );
}

real("work after a finished stream is not cancelled, and shutdown waits for it", onNode, () => {
  const gate = foreign();
  let audited = false;
  const server = createServer().on("stream", async (stream) => {
    stream.respond();
    stream.end("accepted");
    audited = await sleep(0, await gate.promise);
  });
  return withClient(server, async ({ ask, task, session }) => {
    assert.deepEqual(await ask("/").reply, [200, "accepted"]);
    task.cancel();
    await once(session, "close");
    gate.resolve(true);
    await cancelled(task);
    assert.ok(audited);
  });
});

real("answering a stream that was reset is no failure", onNode, () => {
  const server = createServer().on("stream", async (stream) => {
    await once(stream, "close");
    stream.respond();
  });
  return withClient(server, async ({ ask }) => {
    const stream = ask("/");
    await until(() => requestTasks().length === 1);
    stream.close(NGHTTP2_CANCEL);
    await tasksEnded();
  });
});

real("allowHTTP1 drains both protocols, whoever closes the server", onNode, () => {
  const gate = foreign();
  const server = createSecureServer(
    { ...tls, allowHTTP1: true },
    compatible(() => gate.promise),
  );
  return withClient(server, async ({ ask, task, port, session }) => {
    const { reply } = ask("/");
    const old = get({ host: HOST, port, rejectUnauthorized: false, agent: false });
    await until(() => requestTasks().length === 2);
    server.close();
    await once(session, "goaway");
    gate.resolve("done");
    assert.equal(await text((await once(old, "response"))[0]), "done");
    assert.deepEqual(await reply, [200, "done"]);
    await task;
  });
});

real("a silent client does not hold up the end", onNode, () => {
  const server = createServer();
  const use = async ({ task, port }) => {
    const client = rawClient(port, "").pause();
    await once(server, "session");
    await task.cancelAndWait();
    await client.resume().received;
  };
  return serving(server, use, PATIENT);
});
