import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import net from "node:net";
import {
  connect,
  connectUnix,
  ContextVar,
  createTask,
  Event,
  getRunningLoop,
  openConnection,
  openUnixConnection,
  run,
  sleep,
  startServer,
  startUnixServer,
  StreamMode,
  StreamServer,
  UnixStreamServer,
} from "asyncio-ts";
import { posix, real, rejects, test } from "../support/harness.js";
import {
  echo,
  freePort,
  hasIpv6,
  HOST,
  portOf,
  scratchFolder,
  socketPath,
} from "../support/network.js";
import { program } from "../support/programs.js";

async function roundTrip([reader, writer]) {
  writer.write("ping");
  writer.writeEof();
  assert.equal(String(await reader.read()), "ping");
  await writer.close();
}

real(
  "a handler's failure closes its connection and is reported, and the server goes on",
  async ({ reports }) => {
    let count = 0;
    const server = await startServer(
      async (reader, writer) => (count++ === 0 ? assert.fail("bad handler") : echo(reader, writer)),
      HOST,
      0,
    );
    assert.equal((await (await connect(HOST, portOf(server))).read()).length, 0);
    await roundTrip(await openConnection(HOST, portOf(server)));
    await server[Symbol.asyncDispose]();
    assert.deepEqual(
      reports.splice(0).map(({ exception }) => exception.message),
      ["bad handler"],
    );
  },
);

real(
  "an async handler's connection is flushed and closed, in the context of the server's creator",
  async () => {
    const variable = new ContextVar("server");
    const handler = async (_, writer) => void writer.write(variable.get().repeat(10e6));
    const server = await variable.run("x", () => startServer(handler, HOST, 0));
    assert.equal((await (await connect(HOST, portOf(server))).read()).length, 10e6);
  },
);

real(
  "cancelling serveForever while a client sits silent cancels its handler, and returns",
  async () => {
    const entered = new Event();
    const server = await startServer(
      (reader, writer) => (entered.set(), reader.read().finally(() => writer.write("bye"))),
      HOST,
      0,
    );
    const serving = createTask(() => server.serveForever());
    const client = await connect(HOST, portOf(server));
    await entered.wait();
    await serving.cancelAndWait();
    assert.deepEqual(
      [String(await client.read()), server.serving, server.addresses],
      ["bye", false, []],
    );
  },
);

for (const method of ["closeClients", "abortClients"]) {
  real(`close leaves connections open, and waitClosed returns after ${method}`, async () => {
    const server = await startServer(echo, HOST, 0);
    const [port, serving] = [portOf(server), server.serveForever()];
    const client = await connect(HOST, port);
    await client.write("a\n").then(() => client.readLine());
    server.close();
    await rejects(connect(HOST, port), { code: "ECONNREFUSED" });
    assert.equal(String(await client.write("b\n").then(() => client.readLine())), "b\n");
    server[method]();
    await Promise.all([server.waitClosed(), serving]);
  });
}

real(
  "startServing: false holds connections back, and maxConnections turns the extra ones away",
  async () => {
    let served = 0;
    const server = await startServer(
      (reader, writer) => (served++, echo(reader, writer)),
      HOST,
      0,
      { startServing: false, maxConnections: 1 },
    );
    const arrived = once(server.sockets[0], "connection");
    const first = await openConnection(HOST, portOf(server));
    await arrived.then(() => sleep(0));
    assert.deepEqual([served, server.serving], [0, false]);
    await server.startServing();
    assert.equal((await (await connect(HOST, portOf(server))).read()).length, 0);
    await roundTrip(first);
    await server[Symbol.asyncDispose]();
    assert.equal(served, 1);
  },
);

real(
  "a list of hosts shares one port, over IPv4 and IPv6",
  { skip: !hasIpv6 && "no IPv6 loopback" },
  async () => {
    const server = await startServer(echo, [HOST, "::1"], 0);
    assert.deepEqual(
      server.addresses.map(({ family }) => family),
      ["IPv4", "IPv6"],
    );
    for (const host of [HOST, "::1"]) await roundTrip(await openConnection(host, portOf(server)));
    await server[Symbol.asyncDispose]();
  },
);

real("a failed bind keeps its code, and lets go of the other addresses", async () => {
  const taken = await startServer(echo, HOST, 0);
  await rejects(startServer(echo, ["127.0.0.2", HOST], portOf(taken)), { code: "EADDRINUSE" });
  await rejects(connect("127.0.0.2", portOf(taken)), { code: "ECONNREFUSED" });
});

real("sock takes Node's own server and socket", async () => {
  const sock = net.createServer().listen(0, HOST);
  await once(sock, "listening");
  const server = await startServer(echo, null, null, { sock });
  await roundTrip(await openConnection({ sock: net.connect(portOf(server), HOST) }));
  await server[Symbol.asyncDispose]();
});

real("reusePort works, or is refused by name", async () => {
  const bind = (port) => startServer(echo, HOST, port, { reusePort: true });
  if (["win32", "darwin"].includes(process.platform))
    return assert.throws(() => bind(0), /reusePort is not available/);
  if (process.version.startsWith("v20."))
    return assert.throws(() => bind(0), /reusePort needs Node 22.12/);
  const port = portOf(await bind(0));
  assert.equal(portOf(await bind(port)), port);
});

real(
  "a Unix server replaces a stale socket, but not a live one or another file",
  posix("it uses socket files"),
  async ({ context }) => {
    const folder = scratchFolder(context);
    const path = `${folder}/socket`;
    await program(`import net from "node:net";
      net.createServer().listen(${JSON.stringify(path)}, () => process.kill(process.pid, "SIGKILL"));`)
      .ended;
    assert.ok(existsSync(path));
    const server = await startUnixServer(echo, path);
    await rejects(startUnixServer(echo, path), { code: "EADDRINUSE" });
    await roundTrip(await openUnixConnection(path));
    await server[Symbol.asyncDispose]();
    assert.ok(!existsSync(path));
    writeFileSync(path, "precious");
    await rejects(startUnixServer(echo, path), { code: "EADDRINUSE" });
    assert.throws(
      () => startUnixServer(echo, `${folder}/${"x".repeat(120)}`),
      /path must be a path of 1 to/,
    );
  },
);

real(
  "a stream server's close lets handlers finish, and cancels those that take too long",
  async ({ context }) => {
    const path = socketPath(context);
    const server = new UnixStreamServer(
      async (stream) => {
        stream.write("hello\n");
        await stream.write(await stream.readLine().catch((error) => error.name));
      },
      path,
      { shutdownTimeout: 500 },
    );
    await server.bind();
    assert.deepEqual([server.bound, server.serving], [true, false]);
    await server.startServing();
    const [quick, silent] = [await connectUnix(path), await connectUnix(path)];
    for (const client of [quick, silent]) await client.readLine();
    const closing = server.close();
    quick.write("in time\n");
    await closing;
    assert.deepEqual(
      [String(await quick.read()), String(await silent.read()), quick.mode],
      ["in time\n", "CancelledError", StreamMode.READWRITE],
    );
    await rejects(server.bind(), /closed/);
  },
);

real("a stream server's abort ends serveForever at once", async () => {
  const server = new StreamServer(
    (stream) => stream.write("hello\n").then(() => sleep(Infinity)),
    HOST,
    0,
  );
  await server.bind();
  const serving = server.serveForever();
  await (await connect(HOST, portOf(server))).readLine();
  await server.abort();
  await serving;
  assert.ok(!server.bound);
});

test("run closes the servers and connections that are still open", async () => {
  const [server, client] = await run(async () => {
    const open = await startServer(echo, HOST, 0);
    return [open, await connect(HOST, portOf(open))];
  });
  assert.deepEqual([server.serving, client.getExtraInfo("socket").destroyed], [false, true]);
});

real("a connect or bind that is cancelled at any step leaves no socket", async () => {
  const server = await startServer(echo, HOST, 0);
  const port = await freePort();
  for (const open of [
    () => connect("localhost", portOf(server)),
    () => startServer(echo, "localhost", port),
  ]) {
    for (let steps = 0; ; steps++) {
      const task = createTask(open);
      for (let step = 0; step < steps && !task.done; step++)
        await new Promise((resolve) => setImmediate(resolve));
      await task.cancelAndWait();
      if (task.cancelled) continue;
      await task.result().close();
      break;
    }
  }
  // A client socket that was left open would keep its handler, and so this, waiting.
  server.close();
  getRunningLoop().setExceptionHandler((_, { exception }) =>
    assert.equal(exception.code, "ECONNRESET"),
  );
  await server.waitClosed();
});

test("bad arguments are named", () => {
  assert.throws(
    () => openConnection(HOST, "80"),
    /port must be an integer from 0 to 65535, but got '80'/,
  );
  assert.throws(() => openConnection(HOST, 80, { tls: true }), /no option "tls"/);
  assert.throws(() => openConnection(HOST, 80, { serverHostname: "x" }), /no effect without ssl/);
  assert.throws(() => startServer(echo, HOST, 0, { ssl: true }), /needs a key and a cert/);
  assert.throws(() => startServer(HOST, 80), /handler must be a function/);
});

for (const method of ["close", "abort"]) {
  real(`a handler can ${method} its own server`, async () => {
    const server = new StreamServer(
      async (stream) => {
        await createTask(() => server[method]());
        stream.write("stopped");
      },
      HOST,
      0,
    );
    await server.bind();
    const serving = server.serveForever();
    assert.equal(String(await (await connect(HOST, portOf(server))).read()), "stopped");
    await serving;
  });
}
