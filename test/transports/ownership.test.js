import assert from "node:assert/strict";
import channels from "node:diagnostics_channel";
import { once } from "node:events";
import { readdirSync, readFileSync, unlinkSync, writeFileSync } from "node:fs";
import net from "node:net";
import { promisify } from "node:util";
import {
  connect,
  connectUnix,
  createTask,
  getRunningLoop,
  InvalidStateError,
  RawSocket,
  sleep,
  startServer,
  startUnixServer,
} from "asyncio-ts";
import { onNode, posix, real, rejects, test } from "../support/harness.js";
import { connected, echo, HOST, portOf, scratchFolder } from "../support/network.js";
import { program } from "../support/programs.js";

const says = (text) => async (_, writer) => writer.write(text);

async function heardAt(path) {
  const stream = await connectUnix(path);
  const text = String(await stream.read());
  await stream.close();
  return text;
}

real(
  "a Unix server removes its own socket file, and no other",
  { ...onNode, ...posix("it uses socket files") },
  async ({ context }) => {
    const folder = scratchFolder(context);
    const path = `${folder}/socket`;
    const first = await startUnixServer(says("first"), path);
    unlinkSync(path);
    const second = await startUnixServer(says("second"), path);
    first.close();
    assert.equal(await heardAt(path), "second");
    await second[Symbol.asyncDispose]();
    assert.deepEqual(readdirSync(folder), []);
  },
);

for (const ending of ["server.close()", "process.exit()"]) {
  test(
    `${ending} finds a relative socket file after a chdir`,
    { ...onNode, ...posix("it uses socket files") },
    async (context) => {
      const [here, there] = [scratchFolder(context), scratchFolder(context)];
      writeFileSync(`${there}/socket`, "another's");
      const { code } = await program(`process.chdir(${JSON.stringify(here)});
      const server = await aio.startUnixServer(() => {}, "socket");
      process.chdir(${JSON.stringify(there)});
      ${ending};`).ended;
      assert.deepEqual([code, readdirSync(here), readdirSync(there)], [0, [], ["socket"]]);
      assert.equal(readFileSync(`${there}/socket`, "utf8"), "another's");
    },
  );
}

const onLinux = process.platform === "linux" ? onNode : { skip: "only on Linux" };

real("an abstract name is the same name to other programs and to Node", onLinux, async () => {
  const loop = getRunningLoop();
  const name = `\0asyncio-test-${process.pid}`;
  const server = await startUnixServer(says("hi"), name);
  assert.deepEqual(server.addresses, [name]);
  const raw = new RawSocket("unix");
  await loop.sockConnect(raw, name);
  assert.equal(String(await loop.sockRecv(raw, 2)), "hi");
  raw.close();
  assert.equal(String(await net.connect(name).toArray()), "hi");
  await server[Symbol.asyncDispose]();
  await rejects(connectUnix(name), { code: "ECONNREFUSED" });

  const sock = new RawSocket("unix");
  sock.bind(name);
  const exact = await startUnixServer(says("exact"), null, { sock });
  assert.equal(await heardAt(name), "exact");
  await exact[Symbol.asyncDispose]();
});

real("Node's server counts our connections, and publishes live sockets", onNode, async () => {
  const published = [];
  const note = ({ socket }) => published.push([socket, socket.destroyed, socket.remoteAddress]);
  channels.subscribe("net.server.socket", note);
  const sock = net.createServer({ pauseOnConnect: true }).listen(0, HOST);
  sock.maxConnections = 1;
  await once(sock, "listening");
  const count = promisify(sock.getConnections.bind(sock));
  const server = await startServer(echo, null, null, { sock });
  const first = await connect(HOST, portOf(server));
  first.write("abc");
  await first.readExactly(3);
  assert.equal((await (await connect(HOST, portOf(server))).read()).length, 0);
  const [[socket, ...state]] = published;
  assert.deepEqual([await count(), socket.bytesRead, ...state], [1, 3, false, HOST]);
  await Promise.all([once(socket, "close"), first.close()]);
  assert.equal(await count(), 0);
  channels.unsubscribe("net.server.socket", note);
  await server[Symbol.asyncDispose]();
});

async function sending(context) {
  const path = `${scratchFolder(context)}/file`;
  const data = Buffer.alloc(1e6, "file");
  writeFileSync(path, data);
  const [[, writer], [farReader]] = await connected();
  return { data, writer, farReader, send: () => getRunningLoop().sendFile(writer.transport, path) };
}

real("nothing else is written while a file is sent", async ({ context }) => {
  const { data, writer, farReader, send } = await sending(context);
  const sent = send();
  for (const intrude of [
    () => writer.write("x"),
    () => writer.writeLines(["x"]),
    () => writer.writeEof(),
    () => writer.startTls(),
    send,
  ]) {
    assert.match((await rejects(intrude, InvalidStateError)).message, /during sendFile/);
  }
  assert.ok(data.equals(await farReader.readExactly(data.length)));
  assert.equal(await sent, data.length);
  writer.write("after");
  writer.close();
  assert.equal(String(await farReader.read()), "after");
});

real("a failed or cancelled sendFile frees the transport, and a close fails it", async (t) => {
  const { writer, send } = await sending(t.context);
  await rejects(getRunningLoop().sendFile(writer.transport, "/no/such/file"), { code: "ENOENT" });
  const task = createTask(send);
  await sleep(0);
  await task.cancelAndWait();
  writer.write("free");
  const sent = send();
  writer.close();
  await rejects(sent, { code: "EPIPE" });
});

real("a report names the transport, the protocol and the handler's task", async ({ reports }) => {
  const fail = () => assert.fail("on purpose");
  let transport;
  const protocol = { connectionMade: (made) => ((transport = made), fail()) };
  const reportOf = async (server) => {
    await (await connect(HOST, portOf(server))).read();
    await server[Symbol.asyncDispose]();
    return reports.pop();
  };
  const first = await reportOf(await getRunningLoop().createServer(() => protocol, HOST, 0));
  assert.ok(first.transport === transport && first.protocol === protocol);
  const handler = async (_, writer) => (({ transport } = writer), fail());
  const second = await reportOf(await startServer(handler, HOST, 0));
  assert.ok(second.transport === transport && second.protocol === transport.getProtocol());
  assert.equal(second.task.exception(), second.exception);
});
