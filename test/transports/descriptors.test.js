import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import {
  connect,
  gather,
  getRunningLoop,
  openConnection,
  Queue,
  race,
  RawSocket,
  runProcess,
  socketPair,
  startServer,
  TimeoutError,
  waitFor,
} from "asyncio-ts";
import { foreign, real, rejects, test } from "../support/harness.js";
import { echo, freePort, hasIpv6, HOST, scratchFolder } from "../support/network.js";
import { withKoffi, openDescriptors } from "../support/processes.js";
import { program, start } from "../support/programs.js";

real(
  "a reader and a writer are called while a pipe is ready, until they are removed",
  withKoffi,
  async ({ context }) => {
    const [loop, path, bytes] = [getRunningLoop(), `${scratchFolder(context)}/fifo`, new Queue()];
    await runProcess("mkfifo", [path]);
    const before = openDescriptors();
    const input = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const output = openSync(path, "w");
    loop.addReader(input, () => assert.fail("it was replaced"));
    loop.addReader(
      input,
      (byte) => bytes.putNowait(readSync(input, byte) ? String(byte) : loop.removeReader(input)),
      Buffer.alloc(1),
    );
    loop.addWriter(output, () => {
      writeSync(output, "ab");
      loop.removeWriter(output);
      closeSync(output);
    });
    assert.deepEqual(
      [await bytes.get(), await bytes.get(), await bytes.get(), loop.removeReader(input)],
      ["a", "b", true, false],
    );
    closeSync(input);
    assert.equal(openDescriptors(), before);
  },
);

test("a reader works on a terminal, which is blocking again afterwards", withKoffi, async () => {
  const source = `import * as aio from "asyncio-ts"; import fs from "node:fs";
    await aio.run(async () => {
      const [loop, line, buffer] = [aio.getRunningLoop(), new aio.Future(), Buffer.alloc(99)];
      const flags = () => /flags.*/.exec(fs.readFileSync("/proc/self/fdinfo/0", "utf8"))[0];
      const before = flags();
      loop.addReader(0, () => line.setResult(buffer.toString("utf8", 0, fs.readSync(0, buffer)).trim()));
      fs.writeSync(1, "ready");
      const text = await line;
      loop.removeReader(0);
      console.log("got", text, before === flags());
    });`;
  const { child, printed, ended } = start(
    "script",
    ["-qec", '"$NODE" --input-type=module --eval "$SOURCE"', "/dev/null"],
    { env: { ...process.env, NODE: process.execPath, SOURCE: source, NO_COLOR: "1" } },
  );
  await printed(/ready/);
  child.stdin.write("typed\n");
  assert.match((await ended).stdout, /got typed true/);
});

real("a descriptor that is closed, unpollable or Node's is refused", withKoffi, async () => {
  const loop = getRunningLoop();
  const file = openSync(import.meta.filename);
  assert.throws(() => loop.addReader(file, () => {}), { code: "EPERM", message: /files cannot/ });
  closeSync(file);
  assert.throws(() => loop.addWriter(file, () => {}), { code: "EBADF" });
  assert.throws(() => loop.addReader(-1, () => {}), RangeError);
  const [sock] = socketPair();
  const { fd } = sock;
  await openConnection({ sock });
  assert.throws(() => loop.addReader(fd, () => {}), { code: "EEXIST" });
  await rejects(loop.sockRecv(sock, 1), { code: "EBADF" });
});

real("a descriptor that is closed while it is watched is reported", withKoffi, async () => {
  const [loop, [sock], reported] = [getRunningLoop(), socketPair(), foreign()];
  loop.setExceptionHandler((_, { exception }) => reported.resolve(exception.code));
  const fd = sock.detach();
  loop.addWriter(fd, () => assert.fail("it was called"));
  closeSync(fd);
  assert.equal(await reported.promise, "EBADF");
});

for (const family of [4, 6, "unix"]) {
  real(
    `raw sockets of family ${family} connect, accept and move megabytes`,
    { skip: withKoffi.skip || (family === 6 && !hasIpv6) },
    async ({ context }) => {
      const [loop, data] = [getRunningLoop(), randomBytes(8e6)];
      const [listener, client] = [new RawSocket(family), new RawSocket(family)];
      listener.bind(
        { 4: [HOST, 0], 6: ["::1", 0], unix: `${scratchFolder(context)}/socket` }[family],
      );
      listener.listen();
      const [[accepted, peer]] = await gather([
        loop.sockAccept(listener),
        loop.sockConnect(client, listener.address),
      ]);
      assert.deepEqual(peer, client.address);
      const sending = loop.sockSendAll(client, data);
      await rejects(loop.sockSendAll(client, "x"), /already waiting/);
      const received = Buffer.alloc(data.length);
      for (let at = 0; at < data.length;)
        at += await loop.sockRecvInto(accepted, received.subarray(at));
      await sending;
      client.close();
      assert.deepEqual(
        [received.equals(data), (await loop.sockRecv(accepted, 10)).length, client.fd],
        [true, 0, -1],
      );
    },
  );
}

real("a receive that is cancelled or loses a race takes nothing", withKoffi, async () => {
  const [loop, [a, b]] = [getRunningLoop(), socketPair()];
  await rejects(waitFor(loop.sockRecv(a, 10), 1), TimeoutError);
  await Promise.all([loop.sockSendAll(a, "to b"), loop.sockSendAll(b, "to a")]);
  const first = String(await race([loop.sockRecv(a, 10), loop.sockRecv(b, 10)]));
  assert.deepEqual(
    new Set([first, String(await loop.sockRecv(first === "to a" ? b : a, 10))]),
    new Set(["to a", "to b"]),
  );
});

real(
  "closing a socket fails the calls that wait on it, and system errors keep their code",
  withKoffi,
  async () => {
    const [loop, [a, b]] = [getRunningLoop(), socketPair()];
    const receiving = loop.sockRecv(a, 1);
    a.close();
    await rejects(receiving, { code: "EBADF" });
    await rejects(loop.sockSendAll(b, "x"), { code: "EPIPE" });
    await rejects(loop.sockConnect(new RawSocket(), ["localhost", await freePort()]), {
      code: "ECONNREFUSED",
    });
    assert.throws(() => new RawSocket().bind(["localhost", 0]), /an IPv4 address/);
  },
);

real("a RawSocket can be the sock of a server and of a stream", withKoffi, async () => {
  const [listener, client] = [new RawSocket(), new RawSocket()];
  listener.bind([HOST, 0]);
  const server = await startServer(echo, null, null, { sock: listener });
  await getRunningLoop().sockConnect(client, server.addresses[0]);
  const stream = await connect({ sock: client });
  stream.write("ping");
  stream.writeEof();
  assert.deepEqual([String(await stream.read()), listener.fd, client.fd], ["ping", -1, -1]);
  await server[Symbol.asyncDispose]();
});

test("another platform gets a clear refusal", withKoffi, async () => {
  const { stderr } = await program(
    `Object.defineProperty(process, "platform", { value: "darwin" }); aio.socketPair();`,
  ).ended;
  assert.match(stderr, /need Node on Linux x64 or arm64, and this is Node on darwin/);
});
