import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import dns from "node:dns";
import { writeFileSync } from "node:fs";
import { PassThrough } from "node:stream";
import {
  connect,
  currentTask,
  Future,
  gather,
  getRunningLoop,
  newEventLoop,
  Queue,
  startServer,
  StreamReader,
  StreamReaderProtocol,
  StreamWriter,
} from "asyncio-ts";
import { real, rejects, test, WINDOWS } from "../support/harness.js";
import {
  certificate,
  connected,
  echo,
  freePort,
  HOST,
  portOf,
  scratchFolder,
  socketPath,
} from "../support/network.js";

/** A protocol that notes each call. */
function recorder() {
  const protocol = { calls: [], lost: new Future() };
  for (const name of [
    "connectionMade",
    "dataReceived",
    "eofReceived",
    "pauseWriting",
    "resumeWriting",
  ]) {
    protocol[name] = () => {
      if (protocol.calls.at(-1) !== name) protocol.calls.push(currentTask() ? "in a task" : name);
    };
  }
  protocol.connectionLost = (error) => protocol.lost.setResult(error);
  return protocol;
}

const streamsProtocol = (handler) => () => new StreamReaderProtocol(new StreamReader(), handler);

real(
  "a protocol gets its calls in order, in no task, over TCP and Unix sockets",
  async ({ context }) => {
    const loop = getRunningLoop();
    const path = socketPath(context);
    const handler = async (reader, writer) =>
      void writer.write(String((await reader.read()).length));
    const port = portOf(await loop.createServer(streamsProtocol(handler), HOST, 0));
    await loop.createUnixServer(streamsProtocol(handler), path);
    for (const [transport, protocol] of [
      await loop.createConnection(recorder, HOST, port),
      // A named pipe has no writeEof.
      ...(WINDOWS ? [] : [await loop.createUnixConnection(recorder, path)]),
    ]) {
      transport.write(Buffer.alloc(20e6));
      transport.writeEof();
      assert.equal(await protocol.lost, undefined);
      assert.deepEqual(protocol.calls, [
        "connectionMade",
        "pauseWriting",
        "resumeWriting",
        "dataReceived",
        "eofReceived",
      ]);
      assert.ok(
        [port, path].includes(
          transport.getExtraInfo("peername").port ?? transport.getExtraInfo("peername"),
        ),
      );
    }
  },
);

real("a protocol's failure is reported, and ends only its connection", async ({ reports }) => {
  const lost = new Future();
  const protocol = {
    dataReceived: () => assert.fail("bad protocol"),
    connectionLost: (error) => lost.setResult(error),
  };
  const server = await getRunningLoop().createServer(() => protocol, HOST, 0);
  (await connect(HOST, portOf(server))).write("x");
  assert.equal(await lost, reports.pop().exception);
  assert.ok(server.serving);
});

real("loop.startTls upgrades a transport", async () => {
  const [loop, ssl] = [getRunningLoop(), certificate()];
  const server = await startServer(
    (reader, writer) => writer.startTls({ ssl }).then(() => writer.write("secret")),
    HOST,
    0,
  );
  const reader = new StreamReader();
  const [plain] = await loop.createConnection(() => ({}), HOST, portOf(server));
  const transport = await loop.startTls(plain, new StreamReaderProtocol(reader), {
    ssl: { ca: ssl.cert },
  });
  assert.equal(String(await reader.read()), "secret");
  await new StreamWriter(transport).close();
});

real("pipes carry data between protocols", async () => {
  const [loop, pipe, reader] = [getRunningLoop(), new PassThrough(), new StreamReader()];
  const [input] = await loop.connectReadPipe(() => new StreamReaderProtocol(reader), pipe);
  const [output, protocol] = await loop.connectWritePipe(recorder, pipe);
  assert.throws(() => input.write("x"), /only for reading/);
  output.write("through");
  output.writeEof();
  assert.deepEqual([String(await reader.read()), await protocol.lost], ["through", undefined]);
});

real("sendFile sends a file or a part of it", async ({ context }) => {
  const [loop, path, bytes] = [
    getRunningLoop(),
    `${scratchFolder(context)}/file`,
    randomBytes(1e6),
  ];
  writeFileSync(path, bytes);
  const [[, { transport }], [farReader]] = await connected();
  const reading = farReader.read();
  assert.deepEqual(
    [
      await loop.sendFile(transport, path),
      await loop.sendFile(transport, path, { offset: 5, count: 3 }),
    ],
    [1e6, 3],
  );
  await rejects(loop.sendFile(transport, `${path}.missing`), { code: "ENOENT" });
  transport.close();
  assert.ok((await reading).equals(Buffer.concat([bytes, bytes.subarray(5, 8)])));
});

real("UDP delivers datagrams with their sender, and errors without closing", async () => {
  const [loop, events] = [getRunningLoop(), new Queue()];
  const protocol = () => ({
    datagramReceived: (data, from) => events.putNowait([String(data), from.port]),
    errorReceived: (error) => events.putNowait(error.code),
    connectionLost: () => events.putNowait("lost"),
  });
  const [a] = await loop.createDatagramEndpoint(protocol, { localAddr: [HOST, 0] });
  const [b] = await loop.createDatagramEndpoint(protocol, {
    localAddr: [HOST, 0],
    remoteAddr: a.getExtraInfo("sockname"),
  });
  b.sendTo(Buffer.alloc(70_000));
  assert.equal(await events.get(), "EMSGSIZE");
  assert.throws(() => a.sendTo("x"), /to must be \[host, port\]/);
  b.sendTo("");
  b.close();
  assert.deepEqual(
    new Set([await events.get(), await events.get()]),
    new Set([["", b.getExtraInfo("sockname").port], "lost"]),
  );
});

real("names resolve both ways", async () => {
  const loop = getRunningLoop();
  assert.deepEqual(await loop.getAddrInfo("localhost", 80, { family: 4 }), [
    { address: HOST, family: "IPv4", port: 80 },
  ]);
  assert.deepEqual(await loop.getNameInfo([HOST, 80]), await dns.promises.lookupService(HOST, 80));
});

real("each address of a host is tried, and all the failures are told", async ({ context }) => {
  context.mock.method(dns.promises, "lookup", async () =>
    ["127.0.0.2", HOST].map((address) => ({ address, family: 4 })),
  );
  const server = await startServer(echo, HOST, 0);
  const streams = await gather(
    [undefined, 0, 10_000].map((happyEyeballsDelay) =>
      connect("two.test", portOf(server), { happyEyeballsDelay, localAddr: ["127.0.0.3", 0] }),
    ),
  );
  for (const stream of streams) {
    assert.deepEqual(
      [stream.getExtraInfo("peername").address, stream.getExtraInfo("sockname").address],
      [HOST, "127.0.0.3"],
    );
    await stream.close();
  }
  await server[Symbol.asyncDispose]();
  await rejects(connect("two.test", await freePort()), {
    code: "ECONNREFUSED",
    message: /127.0.0.2.*127.0.0.1/,
  });
});

test("a server made from outside a loop belongs to that loop", async () => {
  const loop = newEventLoop();
  const server = await loop.runUntilComplete(loop.createServer(() => ({}), HOST, 0));
  assert.ok(server.serving);
  loop.close();
  assert.ok(!server.serving);
});
