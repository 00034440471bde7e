// Small writes are joined once a program makes many. None of what `write` promises may change.
import assert from "node:assert/strict";
import { once } from "node:events";
import { openSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { createSubprocessExec, PIPE, sleep, StreamWriter } from "asyncio-ts";
import { onNode, real, test } from "../support/harness.js";
import { connected, HOST, scratchFolder } from "../support/network.js";
import { program } from "../support/programs.js";
import { seeded } from "../support/random.js";

const options = { skip: onNode.skip || (process.platform === "win32" && "Windows joins nothing") };

/** Writes dots until two writes take one call on the socket. It is also sent as text to other programs. */
async function untilJoining(writer) {
  const { Socket } = process.getBuiltinModule("node:net");
  const { write } = Object.getOwnPropertyDescriptors(Object.getPrototypeOf(Socket.prototype));
  for (let calls = Infinity, rounds = 0; calls > 2; rounds++) {
    if (rounds > 20_000) throw new Error("Writes were never joined.");
    await new Promise((resolve) => setTimeout(resolve, 1));
    calls = 0;
    Socket.prototype.write = function (...args) {
      calls++;
      return write.value.apply(this, args);
    };
    for (let count = 0; count < 100; count++) writer.write(".");
    delete Socket.prototype.write;
  }
}

real("bytes arrive in order, whatever is written and whenever", options, async () => {
  const [[, writer], [reader]] = await connected();
  const received = reader.read();
  await untilJoining(writer);
  const random = seeded(1);
  const sent = [];
  for (let step = 0; step < 20_000; step++) {
    const text = `${step}é😀`.repeat(random.chance(0.01) ? random.below(3000) : 1);
    sent.push(text);
    const drained = writer.write(random.chance(0.5) ? text : Buffer.from(text));
    if (random.chance(0.05))
      await random.pick([() => drained, () => writer.flush(), () => sleep(0)])();
  }
  writer.writeEof();
  assert.equal(String(await received).replace(/^\.+/, ""), sent.join(""));
});

for (const ending of ["close", "abort", "writeEof"]) {
  real(`${ending} comes after the writes before it`, options, async () => {
    const [[, writer], [reader]] = await connected();
    await untilJoining(writer);
    for (const part of ["a", "b", "c"]) writer.write(part);
    writer[ending]();
    assert.match(String(await reader.read()), /^\.+abc$/);
  });
}

real("a program that has the socket can write to it in between", options, async () => {
  const [[, writer], [reader]] = await connected();
  await untilJoining(writer);
  for (const part of ["a", "b"]) writer.write(part);
  const socket = writer.getExtraInfo("socket");
  for (const [index, part] of ["c", "d", "e", "f", "g"].entries())
    (index % 3 === 0 ? socket : writer).write(part);
  writer.close();
  assert.match(String(await reader.read()), /^\.+abcdefg$/);
});

real("a peer that does not read still holds the writer up", options, async () => {
  const [[, writer], [, far]] = await connected();
  await untilJoining(writer);
  const line = "x".repeat(100);
  for (let count = 0; count < 1e6 && writer.transport.getWriteBufferSize() < 65_536; count += 50) {
    for (let more = 0; more < 50; more++) writer.write(line);
  }
  for (let more = 0; more < 50; more++) writer.write(line);
  assert.ok(writer.transport.getWriteBufferSize() > 65_536);
  let drained = false;
  const drain = writer.drain().then(
    () => (drained = true),
    () => {},
  );
  await sleep(0);
  assert.equal(drained, false);
  far.abort();
  writer.abort();
  await drain;
});

real("a child's input is joined too", options, async () => {
  const child = await createSubprocessExec("tr", ["-d", "."], { stdin: PIPE, stdout: PIPE });
  await untilJoining(child.stdin);
  for (let line = 0; line < 5000; line++) await child.stdin.write(`${line}\n`);
  const [output] = await child.communicate();
  assert.equal(String(output), Array.from({ length: 5000 }, (_, line) => `${line}\n`).join(""));
});

real("so are the lines of a file", options, async ({ context }) => {
  await untilJoining((await connected())[0][1]);
  const path = `${scratchFolder(context)}/lines`;
  const writer = StreamWriter.from(openSync(path, "w"));
  const lines = Array.from({ length: 50_000 }, (_, line) => `${line}\n`);
  for (const line of lines) await writer.write(line);
  await writer.flush();
  assert.equal(readFileSync(path, "utf8"), lines.join(""));
  await writer.close();
});

const AFTERWARDS = {
  // It goes on only once the test has seen the bytes, and then writes more.
  "a long synchronous stretch": [
    `for (const end = Date.now() + 60_000; !existsSync(process.env.SEEN) && Date.now() < end; );
    writer.write(existsSync(process.env.SEEN) ? "d" : "late"); writer.close();`,
    "abcd",
  ],
  "process.exit": [
    `process.on("exit", () => (writer.write("d"), writer.write("e"))); process.exit();`,
    "abcde",
  ],
  "an uncaught error": [`throw new Error("on purpose");`, "abc"],
};

for (const [name, [code, expected]] of Object.entries(AFTERWARDS)) {
  test(`joined bytes go out, once, in spite of ${name}`, options, async (context) => {
    const seen = `${scratchFolder(context)}/seen`;
    const server = createServer().listen(0, HOST);
    await once(server, "listening");
    const { ended } = program(
      `import { existsSync } from "node:fs";
      const [, writer] = await aio.openConnection("${HOST}", ${server.address().port});
      await (${untilJoining})(writer);
      for (const part of "abc") writer.write(part);
      ${code}`,
      { env: { ...process.env, SEEN: seen } },
    );
    const [socket] = await once(server, "connection");
    server.close();
    let received = "";
    for await (const chunk of socket)
      if ((received += chunk).endsWith("abc")) writeFileSync(seen, "");
    await ended;
    assert.equal(received.replace(/^\.+/, ""), expected);
  });
}
