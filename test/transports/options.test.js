import assert from "node:assert/strict";
import dns from "node:dns";
import { once } from "node:events";
import { existsSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import net from "node:net";
import {
  connect,
  connectUnix,
  createTask,
  Future,
  getRunningLoop,
  InvalidStateError,
  openConnection,
  openUnixConnection,
  RawSocket,
  sleep,
  socketPair,
  startServer,
  startUnixServer,
  StreamReader,
  StreamReaderProtocol,
  StreamServer,
  StreamWriter,
} from "asyncio-ts";
import koffi from "koffi";
import { onNode, real, rejects } from "../support/harness.js";
import {
  connected,
  echo,
  freePort,
  hasIpv6,
  HOST,
  portOf,
  scratchFolder,
} from "../support/network.js";

const linux = process.platform === "linux" ? onNode : { skip: "needs Linux" };
const SO = { REUSEADDR: 2, KEEPALIVE: 9, PROTOCOL: 38 };

/** What the kernel says of a Node socket or server. */
function optionOf(socket, name) {
  const get = koffi.load(null).func("int getsockopt(int, int, int, void *, void *)");
  const value = new Int32Array(1);
  assert.equal(get(socket._handle.fd, 1, name, value, Int32Array.of(4)), 0);
  return value[0];
}

async function assertEchoes(stream) {
  await stream.write("ping\n");
  assert.equal(String(await stream.readLine()), "ping\n");
  await stream.close();
}

real(
  "reuseAddress: false serves, and refuses a port that an old connection holds",
  linux,
  async () => {
    for (const host of [HOST, "localhost", ...(hasIpv6 ? ["::1"] : [])]) {
      const server = await startServer(echo, host, 0, { reuseAddress: false });
      assert.equal(optionOf(server.sockets[0], SO.REUSEADDR), 0);
      await assertEchoes(await connect(host, portOf(server)));
      server.close();
      await server.waitClosed();
    }
    const [, [, accepted]] = await connected();
    const { port } = accepted.getExtraInfo("sockname");
    await rejects(startServer(echo, HOST, port, { reuseAddress: false }), { code: "EADDRINUSE" });
    (await startServer(echo, HOST, port, { reuseAddress: true })).close();
    assert.throws(() => startServer(echo, HOST, 0, { reuseAddress: 0 }), /true or false/);
  },
);

real("keepAlive is set on accepted connections", linux, async () => {
  for (const keepAlive of [true, false, undefined]) {
    const [, [, writer]] = await connected({ keepAlive });
    assert.equal(optionOf(writer.getExtraInfo("socket"), SO.KEEPALIVE), keepAlive ? 1 : 0);
  }
});

real("a server knows its loop", async () => {
  const loop = getRunningLoop();
  assert.equal((await loop.createServer(() => ({}), HOST, 0)).loop, loop);
  const server = new StreamServer(() => {}, HOST, 0);
  await server.bind();
  assert.equal(server.loop, loop);
});

const SOURCES = {
  path: (path) => [path, {}],
  RawSocket(path) {
    const sock = new RawSocket("unix");
    sock.bind(path);
    return [null, { sock }];
  },
  async "net.Server"(path) {
    const sock = net.createServer().listen(path);
    await once(sock, "listening");
    return [null, { sock }];
  },
};

for (const [name, source] of Object.entries(SOURCES)) {
  real(`cleanupSocket, for a Unix server from a ${name}`, linux, async ({ context }) => {
    const folder = scratchFolder(context);
    const serve = async (path, cleanupSocket) => {
      const [address, options] = await source(path);
      return startUnixServer(echo, address, { ...options, cleanupSocket });
    };
    for (const cleanup of [undefined, true, false]) {
      const path = `${folder}/${cleanup}`;
      const server = await serve(path, cleanup);
      const { ino } = statSync(path);
      assert.deepEqual(server.addresses, [path]);
      await assertEchoes(await connectUnix(path));
      server.close();
      await server.waitClosed();
      assert.equal(
        statSync(path, { throwIfNoEntry: false })?.ino,
        cleanup === false ? ino : undefined,
      );
    }
    const taken = `${folder}/taken`;
    const server = await serve(taken, true);
    rmSync(taken);
    writeFileSync(taken, "another's");
    server.close();
    assert.equal(readFileSync(taken, "utf8"), "another's");
  });
}

real(
  "the file of an inherited descriptor is removed only on request",
  linux,
  async ({ context }) => {
    for (const cleanupSocket of [undefined, true]) {
      const path = `${scratchFolder(context)}/s`;
      const sock = net.createServer().listen({ fd: SOURCES.RawSocket(path)[1].sock.detach() });
      await once(sock, "listening");
      (await startUnixServer(echo, null, { sock, cleanupSocket })).close();
      assert.equal(existsSync(path), !cleanupSocket);
    }
  },
);

real("interleave orders the attempts", { skip: !hasIpv6 }, async ({ context }) => {
  const [a, b, c, x, y] = ["127.0.0.1", "127.0.0.2", "127.0.0.3", "::1", "::ffff:127.0.0.4"];
  const port = await freePort();
  const found = [a, b, c, x, y].map((address) => ({ address, family: net.isIP(address) }));
  context.mock.method(dns.promises, "lookup", async () => found);
  const order = async (options) =>
    (await rejects(openConnection("localhost", port, options), AggregateError)).errors.map(
      (error) => error.address,
    );
  assert.deepEqual(await order({}), [a, b, c, x, y]);
  assert.deepEqual(await order({ interleave: 1 }), [a, x, b, y, c]);
  assert.deepEqual(await order({ interleave: 2 }), [a, b, x, c, y]);
  assert.deepEqual(await order({ happyEyeballsDelay: 9000 }), [a, x, b, y, c]);
  assert.deepEqual(await order({ happyEyeballsDelay: 9000, interleave: 0 }), [a, b, c, x, y]);
  assert.throws(() => connect(HOST, port, { interleave: -1 }), /interleave/);
});

real("allErrors wraps a lone failure", async () => {
  const port = await freePort();
  const { errors } = await rejects(connect(HOST, port, { allErrors: true }), AggregateError);
  assert.deepEqual(
    errors.map(({ code }) => code),
    ["ECONNREFUSED"],
  );
  assert.equal((await rejects(connect(HOST, port), { code: "ECONNREFUSED" })).errors, undefined);
});

const mptcp = "/proc/sys/net/mptcp/enabled";
const hasMptcp = existsSync(mptcp) && readFileSync(mptcp, "utf8").trim() === "1";

real("proto connects by Multipath TCP", hasMptcp ? linux : { skip: "no MPTCP" }, async () => {
  const server = await startServer(echo, HOST, 0);
  const stream = await connect(HOST, portOf(server), { proto: 262, localAddr: ["127.0.0.2", 0] });
  assert.equal(optionOf(stream.getExtraInfo("socket"), SO.PROTOCOL), 262);
  assert.equal(stream.getExtraInfo("sockname").address, "127.0.0.2");
  await assertEchoes(stream);
  server.close();
  await server.waitClosed();
  await rejects(connect(HOST, await freePort(), { proto: 262 }), { code: "ECONNREFUSED" });
});

real("proto reaches the kernel", linux, async () => {
  await rejects(connect(HOST, await freePort(), { proto: 17 }), { code: "EPROTONOSUPPORT" });
  const opening = getRunningLoop().createDatagramEndpoint(() => ({}), {
    proto: 6,
    localAddr: [HOST, 0],
  });
  await rejects(opening, { code: "EPROTONOSUPPORT" });
});

real(
  "proto sends by UDP-Lite",
  existsSync("/proc/net/udplite") ? linux : { skip: "no UDP-Lite" },
  async () => {
    const loop = getRunningLoop();
    const got = new Future();
    const protocol = { datagramReceived: (data) => got.setResult(String(data)) };
    const [receiver] = await loop.createDatagramEndpoint(() => protocol, {
      proto: 136,
      localAddr: [HOST, 0],
    });
    const remoteAddr = receiver.getExtraInfo("sockname");
    const hex = remoteAddr.port.toString(16).toUpperCase().padStart(4, "0");
    assert.match(readFileSync("/proc/net/udplite", "utf8"), new RegExp(`0100007F:${hex}`));
    const [sender] = await loop.createDatagramEndpoint(() => ({}), { proto: 136, remoteAddr });
    sender.sendTo("light");
    assert.equal(await got, "light");
  },
);

real("a Unix connection takes a sock, and refuses one of TCP", linux, async () => {
  const [near, far] = socketPair();
  const [reader, writer] = await openUnixConnection({ sock: near, limit: 4 });
  const stream = await connectUnix({ sock: far });
  await writer.write("one\n");
  assert.equal(String(await stream.readLine()), "one\n");
  await stream.write("too long\n");
  await rejects(reader.readLine(), { name: "LimitOverrunError" });

  const loop = getRunningLoop();
  const [sock, peer] = socketPair();
  (await loop.createUnixConnection(() => ({}), { sock }))[0].write("two");
  assert.equal(String(await loop.sockRecv(peer, 9)), "two");
  assert.throws(() => connectUnix({ sock: new RawSocket(4) }), /a Unix socket/);
});

real("numericHost refuses a name, wherever a host is taken", async () => {
  const loop = getRunningLoop();
  const options = { flags: ["numericHost"] };
  const server = await startServer(echo, HOST, 0, options);
  await assertEchoes(await connect(HOST, portOf(server), options));
  for (const work of [
    () => connect("localhost", portOf(server), options),
    () => startServer(echo, "localhost", 0, options),
    () => loop.getAddrInfo("localhost", 80, options),
    () => loop.createDatagramEndpoint(() => ({}), { ...options, localAddr: ["localhost", 0] }),
  ])
    await rejects(work, { code: "ENOTFOUND" });
  assert.throws(() => loop.getAddrInfo(HOST, 0, { flags: ["canonName"] }), /"passive"/);
  assert.throws(() => loop.getAddrInfo(HOST, 0, { flags: 4 }), /an array/);
  server.close();
  await server.waitClosed();
});

real("getAddrInfo's flags", linux, async () => {
  const of = async (host, options) =>
    (await getRunningLoop().getAddrInfo(host, 80, options)).map(({ address }) => address);
  assert.deepEqual(await of(null, { flags: ["passive"] }), ["0.0.0.0", "::"]);
  assert.deepEqual(await of(null, { family: 4 }), [HOST]);
  const mapped = { family: 6, flags: ["v4Mapped", "all"] };
  assert.deepEqual(await of(HOST, mapped), ["::ffff:127.0.0.1"]);
  assert.ok((await of("localhost", mapped)).includes("::ffff:127.0.0.1"));
});

real(
  "getNameInfo's flags",
  existsSync("/etc/services") ? linux : { skip: "no services" },
  async () => {
    const of = async (host, ...flags) =>
      Object.values(await getRunningLoop().getNameInfo([host, 512], { flags }));
    assert.deepEqual(await of(HOST), ["localhost", "exec"]);
    assert.deepEqual(await of(HOST, "dgram"), ["localhost", "biff"]);
    assert.deepEqual(await of(HOST, "numericServ"), ["localhost", "512"]);
    assert.deepEqual(await of("127.0.0.9", "numericHost"), ["127.0.0.9", "exec"]);
    assert.deepEqual(await of("::1", "numericHost", "numericServ"), ["::1", "512"]);
    await rejects(of("localhost", "numericHost"), /an IP address/);
  },
);

real("getExtraInfo gives its default only for what it does not know", async () => {
  const [[, writer]] = await connected();
  assert.equal(writer.getExtraInfo("cipher", "none"), "none");
  assert.equal(writer.transport.getExtraInfo("peercert", null), null);
  assert.equal(writer.getExtraInfo("peername", "none").address, HOST);
});

real("setTransport lets a reader that is fed by hand pause its transport", async () => {
  const reader = new StreamReader({ limit: 4 });
  const fed = new Future();
  const server = await startServer((_, writer) => void writer.write("0123456789"), HOST, 0);
  const protocol = { dataReceived: (data) => fed.setResult(reader.feedData(data)) };
  const [transport] = await getRunningLoop().createConnection(() => protocol, HOST, portOf(server));
  await fed;
  reader.setTransport(transport);
  assert.equal(transport.reading, false);
  assert.equal(String(await reader.readExactly(10)), "0123456789");
  assert.equal(transport.reading, true);
  assert.throws(() => reader.setTransport(transport), InvalidStateError);
  assert.throws(() => new StreamReader().setTransport({}), /a Transport/);
});

real("StreamReaderProtocol's flow control holds drains, by hand or from the buffer", async () => {
  const calls = [];
  class Watching extends StreamReaderProtocol {
    pauseWriting() {
      calls.push("pause");
      super.pauseWriting();
    }
    resumeWriting() {
      calls.push("resume");
      super.resumeWriting();
    }
  }
  const received = new Future();
  const server = await startServer(
    async (reader) => received.setResult((await reader.read()).length),
    HOST,
    0,
  );
  const factory = () => new Watching(new StreamReader());
  const [transport, protocol] = await getRunningLoop().createConnection(
    factory,
    HOST,
    portOf(server),
  );
  const writer = new StreamWriter(transport);
  await writer.write(Buffer.alloc(2 ** 24));
  assert.deepEqual(calls, ["pause", "resume"]);

  protocol.pauseWriting();
  let drained = false;
  const writing = createTask(async () => {
    await writer.write("x");
    drained = true;
  });
  await sleep(0);
  writer.writeEof();
  assert.equal(await received, 2 ** 24 + 1);
  assert.equal(drained, false);
  protocol.resumeWriting();
  await writing;
  server.close();
  await server.waitClosed();
});
