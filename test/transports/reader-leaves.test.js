import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, openSync } from "node:fs";
import { Future, getRunningLoop, StreamWriter } from "asyncio-ts";
import { onNode, posix, real, rejects, test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { program, start } from "../support/programs.js";

function namedPipe(context) {
  const path = `${scratchFolder(context)}/pipe`;
  execFileSync("mkfifo", [path]);
  return [openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), openSync(path, "w")];
}

real(
  "a protocol hears that its pipe's reader has left",
  { ...onNode, ...posix("it needs mkfifo") },
  async ({ context }) => {
    const [reading, writing] = namedPipe(context);
    const lost = new Future();
    const protocol = { connectionLost: (error) => lost.setResult(error) };
    await getRunningLoop().connectWritePipe(() => protocol, writing);
    closeSync(reading);
    assert.equal(await lost, undefined);
  },
);

real(
  "a write after the reader has left fails every wait",
  { ...onNode, ...posix("it needs mkfifo") },
  async ({ context }) => {
    const [reading, writing] = namedPipe(context);
    const writer = StreamWriter.from(writing);
    closeSync(reading);
    await writer.waitClosed();
    await rejects(writer.write("late"), { code: "EPIPE" });
    await rejects(writer.close(), { code: "EPIPE" });
  },
);

real(
  "a child of Node's that closes its stdin is noticed while it lives",
  { ...onNode, ...posix("it runs sh and its tools") },
  async () => {
    const { child, printed, ended } = start("sh", ["-c", "read a; echo $a; exec sleep 60 <&-"]);
    const writer = StreamWriter.from(child.stdin);
    await writer.write("heard\n");
    await Promise.all([printed(/heard/), writer.waitClosed()]);
    assert.equal(child.exitCode, null);
    child.kill();
    await ended;
  },
);

for (const ending of ["await writer.close();", "", "await writer.waitClosed();"]) {
  const watches =
    ending.includes("waitClosed") && posix("only a write shows that a reader has left");
  test(
    `a reader that takes all and leaves is no failure: ${ending}`,
    { ...onNode, ...watches },
    async () => {
      const { child, printed, ended } = program(`await aio.run(async () => {
      const writer = aio.StreamWriter.from(1);
      await writer.write("done");
      await aio.StreamReader.from(0).read();
      ${ending}
    });`);
      await printed(/done/);
      await once(child.stdout.destroy(), "close");
      child.stdin.end();
      const { code, stderr } = await ended;
      assert.deepEqual([code, stderr], [0, ""]);
    },
  );
}

test("a write that fails during a close is thrown, and not uncaught", onNode, async () => {
  const { child, ended } = program(`await aio.run(async () => {
    await aio.StreamReader.from(0).read();
    const writer = aio.StreamWriter.from(1);
    writer.write("lost");
    await writer.close().then(undefined, (error) => console.error(error.code));
  });`);
  await once(child.stdout.destroy(), "close");
  child.stdin.end();
  const { code, stderr } = await ended;
  assert.deepEqual([code, stderr], [0, "EPIPE\n"]);
});

test("a pipe that is left open does not keep the process alive", onNode, async () => {
  const { ended } = program(`aio.StreamWriter.from(1).write("open");`);
  const { code, stdout } = await ended;
  assert.deepEqual([code, stdout], [0, "open"]);
});
