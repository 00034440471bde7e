import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { openSync, readFileSync } from "node:fs";
import net from "node:net";
import { Duplex, PassThrough, Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import {
  createTask,
  Future,
  gather,
  openConnection,
  run,
  startServer,
  StreamReader,
  StreamWriter,
  timeout,
  TimeoutError,
} from "asyncio-ts";
import { allTasksBlocked } from "asyncio-ts/testing";
import { except, now, real, rejects, test, virtual } from "../support/harness.js";
import { connected, HOST, portOf, scratchFolder } from "../support/network.js";
import { program } from "../support/programs.js";

const BIG = randomBytes(32 * 2 ** 20);

real("half-close works: the reply comes after the request's end", async () => {
  const [[reader, writer], [farReader, farWriter]] = await connected();
  writer.writeLines(["é", new Uint8Array([0x21])]);
  writer.writeEof();
  assert.throws(() => writer.write("more"), /cannot follow writeEof/);
  farWriter.write(await farReader.read());
  await farWriter.close();
  assert.equal(String(await reader.read()), "é!");
  await writer.waitClosed();
});

real(
  "a stalled reader stops its socket, and any number of tasks can wait to drain",
  except("bun"),
  async () => {
    const [[, writer], [farReader, farWriter]] = await connected();
    const farSocket = farWriter.getExtraInfo("socket");
    writer.write(BIG);
    const drains = Array.from({ length: 50 }, () => createTask(() => writer.drain()));
    await once(farSocket, "pause");
    await allTasksBlocked();
    assert.ok(farSocket.bytesRead < 500_000 && drains.every((task) => !task.done));
    await drains.pop().cancelAndWait();
    const reading = farReader.readExactly(BIG.length);
    await gather([...drains, writer.flush()]);
    assert.equal(writer.transport.getWriteBufferSize(), 0);
    assert.ok((await reading).equals(BIG));
  },
);

real("flush waits where drain does not", async () => {
  const [[, writer]] = await connected();
  writer.transport.setWriteBufferLimits({ high: 2 * BIG.length });
  await writer.write(BIG);
  await rejects(
    timeout(20, () => writer.flush()),
    TimeoutError,
  );
  writer.abort();
  await rejects(writer.flush(), { code: "EPIPE" });
  await writer.waitClosed();
});

for (const call of ["drain", "flush", "close"]) {
  real(`a failed write surfaces at ${call}`, async () => {
    const [[, writer], [, farWriter]] = await connected();
    writer.write(BIG);
    farWriter.getExtraInfo("socket").resetAndDestroy();
    await rejects(writer[call](), { code: /ECONNRESET|EPIPE/ });
  });
}

real("a write after close is not lost in silence", async () => {
  const [[, writer]] = await connected();
  writer.close();
  await rejects(writer.write("late"), /was not sent/);
  assert.throws(() => writer.write(5), /data must be a string, Buffer or Uint8Array, but got 5/);
});

real("a timeout stops a loop over a drain that is always ready", async () => {
  const writer = StreamWriter.from(new Writable({ write: (_, __, done) => done() }));
  for (const step of [() => writer.drain(), () => writer.write("")]) {
    await rejects(
      timeout(20, async () => {
        for (;;) await step();
      }),
      TimeoutError,
    );
  }
});

for (const ending of ["writer.close()", "nothing"]) {
  real(
    `megabytes written to a slow reader, then ${ending} and exit: every byte arrives`,
    async () => {
      const accepted = new Future();
      const server = await startServer((reader) => accepted.setResult(reader), HOST, 0);
      const { printed, ended } = program(`await aio.run(async () => {
      const [, writer] = await aio.openConnection("${HOST}", ${portOf(server)});
      writer.write(Buffer.alloc(20e6));
      ${ending === "nothing" ? "" : ending};
      console.log("written");
    });`);
      await printed(/written/);
      assert.equal((await (await accepted).read()).length, 20e6);
      assert.equal((await ended).code, 0);
    },
  );
}

real(
  "from takes Node streams, web streams and descriptors, and toWritable goes back",
  async ({ context }) => {
    const path = `${scratchFolder(context)}/out`;
    await pipeline(Readable.from(["a", "b"]), StreamWriter.from(openSync(path, "w")).toWritable());
    assert.equal(readFileSync(path, "utf8"), "ab");
    const [node, web] = [new PassThrough(), new TransformStream()];
    for (const [sink, source] of [
      [node, node],
      [web.writable, web.readable],
    ]) {
      const writer = StreamWriter.from(sink);
      writer.write(BIG);
      writer.close();
      assert.ok((await StreamReader.from(source).read()).equals(BIG));
      await writer.waitClosed();
    }
  },
);

real("a sink's failure surfaces at the next flush", async () => {
  const writer = StreamWriter.from(
    new Writable({ write: (_, __, done) => done(new Error("disk full")) }),
  );
  writer.write("x");
  await rejects(writer.flush(), /disk full/);
});

real(
  "sockets that the library did not make, which have no direct reads, keep backpressure",
  async () => {
    const sock = net.createServer().listen(0, HOST);
    await once(sock, "listening");
    const accepted = new Future();
    await startServer((...ends) => accepted.setResult(ends), null, null, { sock });
    const [, writer] = await openConnection({ sock: net.connect(sock.address().port, HOST) });
    const [farReader, farWriter] = await accepted;
    writer.write(BIG);
    await once(farWriter.getExtraInfo("socket"), "pause");
    assert.ok(farWriter.getExtraInfo("socket").bytesRead < 500_000);
    assert.ok((await farReader.readExactly(BIG.length)).equals(BIG));
  },
);

real("every byte arrives though the peer keeps answering after the close", async () => {
  const [[, writer], [farReader, farWriter]] = await connected();
  writer.write(BIG);
  writer.close();
  let received = 0;
  while (!farReader.atEof) {
    received += (await farReader.read(65_536)).length;
    farWriter.write("ack");
  }
  assert.equal(received, BIG.length);
});

virtual("after a cancel, disposal cuts off a peer that does not read", async () => {
  const writer = StreamWriter.from(new Writable({ write() {} }));
  const stuck = () =>
    Promise.resolve(writer.write(BIG)).finally(() => writer[Symbol.asyncDispose]());
  await rejects(timeout(1, stuck), TimeoutError);
  assert.equal(now(), 3001);
});

test("the end of run neither drops a duplex stream's writes nor waits for a stuck generator", async () => {
  let written = 0;
  const duplex = new Duplex({
    read() {},
    write: (chunk, _, done) => setImmediate(() => done(null, (written += chunk.length))),
  });
  await run(
    () => {
      StreamReader.from(duplex);
      const writer = StreamWriter.from(duplex);
      for (let count = 0; count < 100; count++) writer.write("x");
      StreamReader.from(
        (async function* () {
          yield await new Promise(() => {});
        })(),
      );
    },
    { grace: Infinity },
  );
  assert.equal(written, 100);
});
