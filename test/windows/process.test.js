// The twins of test/subprocess/process.test.js, with Node and cmd.exe in place of sh and its tools.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { closeSync, openSync, readFileSync } from "node:fs";
import * as aio from "asyncio-ts";
import { onWindows, real, rejects, test } from "../support/harness.js";
import { program } from "../support/programs.js";
import { files, NODE } from "./support.js";

const { PIPE, STDOUT } = aio;
const PIPES = { stdin: PIPE, stdout: PIPE, stderr: PIPE };
const node = (source, options) => aio.createSubprocessExec(NODE, ["-e", source], options);

real("communicate moves megabytes each way, and loses none to a cancel", onWindows, async () => {
  const input = randomBytes(4e6);
  const child = await node("process.stdin.pipe(process.stdout)", PIPES);
  await rejects(aio.waitFor(child.communicate(input), 1), aio.TimeoutError);
  assert.ok((await child.communicate())[0].equals(input));
  assert.equal(child.returnCode, 0);
});

real("communicate ignores a child that does not read", onWindows, async () => {
  const child = await node("process.stdout.write('no')", PIPES);
  assert.equal(String((await child.communicate("x".repeat(4e6)))[0]), "no");
});

real("output past the cap is an error, and stops the child", onWindows, async () => {
  const flood = ["-e", "for (;;) fs.writeSync(1, 'y'.repeat(999))"];
  await rejects(aio.runProcess(NODE, flood, { maxOutput: 1000 }), aio.LimitOverrunError);
});

real("STDOUT keeps the exact order, on a pipe and on a file", onWindows, async ({ context }) => {
  const source = "for (let n = 0; n < 200; n++) fs.writeSync(1 + (n % 2), n + ' ')";
  const expected = Array.from({ length: 200 }, (_, n) => `${n} `).join("");
  const { stdout } = await aio.runProcess(NODE, ["-e", source], { stderr: STDOUT });
  assert.equal(String(stdout), expected);
  const path = files(context, {})("log");
  const fd = openSync(path, "w");
  await (await node(source, { stdout: fd, stderr: STDOUT })).wait();
  closeSync(fd);
  assert.equal(readFileSync(path, "utf8"), expected);
});

test("streams are inherited by default, and DEVNULL is nothing", onWindows, async () => {
  const { stdout, stderr } = await program(`
    await (await aio.createSubprocessShell("echo out")).wait();
    await (await aio.createSubprocessShell("echo gone", { stdout: aio.DEVNULL })).wait();`).ended;
  assert.deepEqual([stdout, stderr], ["out\r\n", ""]);
});

real("a failure to start, or to succeed, says why", onWindows, async ({ context }) => {
  await rejects(aio.createSubprocessExec("dir /w"), { code: "ENOENT", message: /go in the args/ });
  await rejects(node("", { cwd: files(context, {})("missing") }), /its cwd, .*, does not exist/);
  const fail = ["-e", "console.error('broken'); process.exitCode = 3"];
  await rejects(aio.runProcess(NODE, fail, { check: true }), /exited with code 3: broken/);
  assert.throws(() => aio.shellQuote("a"), /cannot quote for cmd\.exe/);
});

real("a subprocess protocol hears of data, and close kills the child", onWindows, async () => {
  const [heard, lost] = [new aio.Future(), new aio.Future()];
  const protocol = {
    pipeDataReceived: (fd, data) => heard.setResult(`${fd} ${data}`),
    connectionLost: () => lost.setResult(),
  };
  const args = ["-e", "process.stdin.pipe(process.stderr)"];
  const [transport] = await aio.getRunningLoop().subprocessExec(() => protocol, NODE, args);
  transport.getPipeTransport(0).write("hi");
  assert.equal(await heard, "2 hi");
  transport.close();
  await lost;
  assert.equal(transport.returnCode, -9);
});
