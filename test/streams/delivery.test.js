// What a drain or a flush has waited for survives the process, and a close ends, on each kind of stream.
import assert from "node:assert/strict";
import { once } from "node:events";
import { openSync, readFileSync } from "node:fs";
import net from "node:net";
import { text } from "node:stream/consumers";
import tls from "node:tls";
import { connect, createTask, Future, startServer, StreamReader, StreamWriter } from "asyncio-ts";
import { onNode, real, test, WINDOWS } from "../support/harness.js";
import { certificate, connected, HOST, portOf, scratchFolder } from "../support/network.js";
import { program } from "../support/programs.js";

const ssl = certificate();
const trusting = { ssl: { ca: ssl.cert } };
const posix = { skip: onNode.skip || (WINDOWS && "it needs signals and cat") };

/** A program that starts joining, opens `writer`, writes, waits, and is killed at once. */
function killedAfter(wait, open) {
  return program(`import fs from "node:fs";
    const sink = await aio.createSubprocessExec("cat", [], { stdin: aio.PIPE, stdout: aio.DEVNULL });
    const { Socket } = await import("node:net");
    const { write } = Socket.prototype;
    let calls = Infinity;
    Socket.prototype.write = function (...args) { return calls++, write.apply(this, args); };
    while (calls > 2) {
      await aio.sleep(1);
      calls = 0;
      for (let count = 0; count < 100; count++) sink.stdin.write(".");
    }
    ${open}
    for (const part of "abcd") await writer.write(part);
    await writer.${wait}();
    process.kill(process.pid, "SIGKILL");`).ended;
}

const dial = (port, options) =>
  `const writer = await aio.connect("${HOST}", ${port}, ${JSON.stringify(options)});`;

/** Each gives a server, and the code that opens a writer to its port. */
const SOCKETS = {
  TCP: { serve: () => net.createServer(), open: (port) => dial(port, {}) },
  TLS: { serve: () => tls.createServer(ssl), open: (port) => dial(port, trusting) },
  startTls: {
    serve: () => tls.createServer(ssl),
    open: (port) => `${dial(port, {})} await writer.startTls(${JSON.stringify(trusting)});`,
  },
};

for (const wait of ["drain", "flush"]) {
  for (const [name, { serve, open }] of Object.entries(SOCKETS)) {
    test(`a kill after ${wait} loses nothing: ${name}`, posix, async () => {
      const server = serve();
      await once(server.listen(0, HOST), "listening");
      // With the greeting read, no unread input makes the kernel reset the connection.
      const ended = killedAfter(wait, `${open(server.address().port)} await writer.read(1);`);
      const [peer] = await once(server, name === "TCP" ? "connection" : "secureConnection");
      server.close();
      peer.write("!");
      const [received] = await Promise.all([text(peer), ended]);
      assert.equal(received, "abcd");
    });
  }

  test(`a kill after ${wait} loses nothing: a file`, posix, async (context) => {
    const path = `${scratchFolder(context)}/file`;
    await killedAfter(wait, `const writer = aio.StreamWriter.from(fs.openSync("${path}", "w"));`);
    assert.equal(readFileSync(path, "utf8"), "abcd");
  });

  for (const [name, open] of Object.entries({
    "standard output": "const writer = aio.StreamWriter.from(process.stdout);",
    "a child's input": `const { stdin: writer } = await aio.createSubprocessExec("cat", [], { stdin: aio.PIPE });`,
  })) {
    test(`a kill after ${wait} loses nothing: ${name}`, posix, async () => {
      assert.equal((await killedAfter(wait, open)).stdout, "abcd");
    });
  }
}

real("a drain does not wait for what is written after it", async ({ context }) => {
  const writer = StreamWriter.from(openSync(`${scratchFolder(context)}/file`, "w"));
  let [stop, rounds] = [false, 0];
  const busy = createTask(async () => {
    for (; !stop && rounds < 1000; rounds++) {
      writer.write("a");
      await writer.drain();
    }
  });
  await writer.flush();
  for (let count = 0; count < 5; count++) {
    writer.write("b");
    await writer.drain();
  }
  stop = true;
  await busy;
  await writer.close();
  assert.ok(rounds < 100, `${rounds} rounds`);
});

real("under TLS, a drain below the limit does not wait for a peer that is behind", async () => {
  const [[, writer], [, far]] = await connected({ ssl }, trusting);
  writer.transport.setWriteBufferLimits({ high: 2 ** 30 });
  for (let count = 0; count < 32; count++) writer.write(Buffer.alloc(2 ** 20));
  await writer.drain();
  assert.ok(writer.transport.getWriteBufferSize() > 0);
  writer.abort();
  far.abort();
});

const TOO_MUCH = 64e6;

/** Answers a request with data until it is cut off or has sent too much, and gives how much it sent. */
function flood(peer) {
  const piece = Buffer.alloc(2 ** 18);
  let sent = 0;
  const more = () => {
    if ((sent += piece.length) > TOO_MUCH) peer.destroy();
    else peer.write(piece, (error) => error || setImmediate(more));
  };
  peer.on("error", () => {}).once("data", more);
  return new Promise((resolve) => peer.on("close", () => resolve(sent)));
}

/** The read ends inside the socket's `data` event, so that is where the close is called. */
async function readAndClose(reader, writer) {
  await writer.write("?");
  await reader.read(10);
  await writer.close();
}

const CLIENTS = {
  "a client": async (port) => {
    const stream = await connect(HOST, port, trusting);
    await readAndClose(stream, stream);
  },
  startTls: async (port) => {
    const stream = await connect(HOST, port);
    await stream.startTls(trusting);
    await readAndClose(stream, stream);
  },
  abort: async (port) => {
    const stream = await connect(HOST, port, trusting);
    await readAndClose(stream, {
      write: (data) => stream.write(data),
      close: () => (stream.abort(), stream.waitClosed()),
    });
  },
  "a wrapped socket, which reads on": async (port) => {
    const socket = tls.connect({ host: HOST, port, ca: ssl.cert });
    const reader = StreamReader.from(socket);
    await readAndClose(reader, StreamWriter.from(socket));
    await reader.readExactly(2 ** 20);
    socket.destroy();
  },
};

for (const [name, download] of Object.entries(CLIENTS)) {
  real(`a TLS close straight after a read ends a download: ${name}`, onNode, async () => {
    const sent = new Future();
    const server = tls.createServer({ ...ssl, allowHalfOpen: true }, (peer) =>
      flood(peer).then((count) => sent.setResult(count)),
    );
    await once(server.listen(0, HOST), "listening");
    try {
      await download(server.address().port);
      assert.ok((await sent) < TOO_MUCH);
    } finally {
      server.close();
    }
  });
}

real("a TLS close straight after a read ends an upload to a server", onNode, async () => {
  const server = await startServer(readAndClose, HOST, 0, { ssl });
  const peer = tls.connect({ host: HOST, port: portOf(server), ca: ssl.cert, allowHalfOpen: true });
  assert.ok((await flood(peer)) < TOO_MUCH);
  server.close();
  await server.waitClosed();
});
