import assert from "node:assert/strict";
import { on, once } from "node:events";
import { createServer } from "node:http";
import { WebSocket, WebSocketServer } from "ws";
import {
  CancelledError,
  currentSignal,
  currentTask,
  serveHttp,
  sleep,
  uninterruptible,
} from "asyncio-ts";
import { foreign, onNode, real, test } from "../support/harness.js";
import { requestTasks, serving, tasksEnded, until } from "../support/http.js";
import { HOST } from "../support/network.js";
import { loadRewritten } from "../tooling/rewritten.js";

/** `use` gets `join`, which gives a client. Its `ended` gives the close code and what it heard. */
function chat(onConnection, use, options) {
  const server = createServer();
  const webSockets = new WebSocketServer({ server }).on("connection", onConnection);
  const withJoin = ({ task, port }) => {
    async function join() {
      const client = new WebSocket(`ws://${HOST}:${port}/chat?token=1`);
      const heard = [];
      client.on("message", (data) => heard.push(Buffer.from(data).toString()));
      client.ended = once(client, "close").then(([code]) => [code, ...heard]);
      await once(client, "open");
      return client;
    }
    return use({ task, join, server });
  };
  return serving(server, withJoin, { webSockets, shutdownTimeout: Infinity, ...options });
}

for (const how of ["close", "terminate"]) {
  real(`a peer's ${how} cancels the connection's task and its listeners`, onNode, () => {
    const seen = [];
    async function wait(who) {
      seen.push(currentTask().name);
      try {
        await sleep(Infinity);
      } finally {
        seen.push(who);
      }
    }
    const handler = (socket) => {
      socket.on("message", () => wait("message"));
      socket.on("close", async () => seen.push(await sleep(0, "close")));
      return wait("connection");
    };
    return chat(handler, async ({ join }) => {
      const client = await join();
      client.send("hello");
      await until(() => seen.length === 2);
      assert.deepEqual(seen.splice(0), ["GET /chat", "GET /chat"]);
      const [task] = requestTasks();
      client[how]();
      await until(() => seen.length === 3 && task.done);
      assert.deepEqual(new Set(seen), new Set(["connection", "message", "close"]));
      assert.ok(task.cancelled);
    });
  });
}

real("at shutdown a handler cleans up, and then its peer gets 1001", onNode, () => {
  async function echo(socket) {
    try {
      for await (const [data] of on(socket, "message", { signal: currentSignal() })) {
        socket.send(data);
      }
    } finally {
      socket.send(await uninterruptible(() => sleep(5, "bye")));
    }
  }
  return chat(echo, async ({ task, join }) => {
    const client = await join();
    client.send("hello");
    await once(client, "message");
    await task.cancelAndWait();
    assert.deepEqual(await client.ended, [1001, "hello", "bye"]);
  });
});

real("a connection with only callbacks ends with no wait, however it ends", onNode, () =>
  chat(
    (socket) => void socket.on("message", (data) => socket.send(data)),
    async ({ join, server, task }) => {
      const [leaving, staying] = [await join(), await join()];
      const start = performance.now();
      leaving.close();
      await until(() => requestTasks().length === 1);
      server.close();
      await task;
      assert.deepEqual(await staying.ended, [1001]);
      assert.ok(performance.now() - start < 1900);
    },
  ),
);

real("a message in hand is answered before the shutdown closes its connection", onNode, () => {
  const [began, gate] = [foreign(), foreign()];
  const handler = (socket) =>
    void socket.on("message", async (data) => {
      began.resolve();
      await gate.promise;
      socket.send(await sleep(0, data));
    });
  return chat(handler, async ({ task, join }) => {
    const [busy, idle] = [await join(), await join()];
    busy.send("order");
    await began.promise;
    task.cancel();
    assert.deepEqual(await idle.ended, [1001]);
    gate.resolve();
    assert.deepEqual(await busy.ended, [1001, "order"]);
  });
});

real("a message that outlasts shutdownTimeout is cancelled, with 1001", onNode, () => {
  const began = foreign();
  const handler = (socket) => void socket.on("message", () => (began.resolve(), sleep(Infinity)));
  const use = async ({ task, join }) => {
    const client = await join();
    client.send("order");
    await began.promise;
    await task.cancelAndWait();
    assert.deepEqual(await client.ended, [1001]);
  };
  return chat(handler, use, { shutdownTimeout: 0 });
});

for (const [disconnectGrace, expected] of new Map([
  [undefined, "first second"],
  [0, "first"],
])) {
  real(
    `under the loader, with grace ${disconnectGrace}, a peer leaves "${expected}"`,
    onNode,
    async () => {
      const { store } = await loadRewritten(`
      export async function store(write) { await write("first"); await write("second"); }
    `);
      const written = [];
      const handler = (socket) => {
        const gone = once(socket, "close");
        socket.on("message", () => store((row) => (written.push(row), gone)));
      };
      const use = async ({ join }) => {
        const client = await join();
        client.send("order");
        client.close();
        await tasksEnded();
        assert.equal(written.join(" "), expected);
      };
      await chat(handler, use, { disconnectGrace });
    },
  );
}

real("a handler may choose its own close code", onNode, () =>
  chat(
    (socket) => sleep(Infinity).finally(() => socket.close(1012)),
    async ({ task, join }) => {
      const client = await join();
      await task.cancelAndWait();
      assert.deepEqual(await client.ended, [1012]);
    },
  ),
);

real("a listener's failure is reported, and costs one connection", onNode, ({ reports }) => {
  let stopped;
  const handler = async (socket) => {
    socket.on("message", async (data) => socket.send(JSON.parse(data)));
    stopped = await sleep(Infinity).catch((error) => error);
  };
  return chat(handler, async ({ join }) => {
    const client = await join();
    client.send("{");
    assert.deepEqual(await client.ended, [1011]);
    await tasksEnded();
    assert.ok(stopped instanceof CancelledError);
    assert.ok(reports.pop().exception instanceof SyntaxError);
  });
});

real("servers made with noServer share one HTTP server", onNode, () => {
  const webSockets = [0, 1].map(() => new WebSocketServer({ noServer: true }));
  const server = createServer().on("upgrade", (request, socket, head) => {
    const chosen = webSockets[request.url.slice(1)];
    chosen.handleUpgrade(request, socket, head, (made) => chosen.emit("connection", made, request));
  });
  const use = async ({ task, port }) => {
    const clients = [0, 1].map((path) => new WebSocket(`ws://${HOST}:${port}/${path}`));
    await Promise.all(clients.map((client) => once(client, "open")));
    const codes = Promise.all(clients.map(async (client) => (await once(client, "close"))[0]));
    await task.cancelAndWait();
    assert.deepEqual(await codes, [1001, 1001]);
    assert.ok(!Object.hasOwn(webSockets[0], "emit"));
  };
  return serving(server, use, { webSockets });
});

real("without the option a WebSocket has no task", onNode, () => {
  const use = async ({ task, join }) => {
    const client = await join();
    assert.deepEqual(requestTasks(), []);
    await task.cancelAndWait();
    assert.deepEqual(await client.ended, [1006]);
  };
  return chat(() => {}, use, { webSockets: undefined });
});

test("webSockets must be servers", () => {
  for (const webSockets of [true, null, [{}]]) {
    assert.throws(() => serveHttp(createServer(), { webSockets }), /webSockets must be a WebSock/);
  }
});
