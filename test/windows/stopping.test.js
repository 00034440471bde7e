import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { Worker } from "node:worker_threads";
import * as aio from "asyncio-ts";
import { cancelled, EMULATOR, onWindows, real } from "../support/harness.js";
import { isRunning, projectWithoutKoffi, untilEnded } from "../support/processes.js";
import { program } from "../support/programs.js";
import { files, NODE } from "./support.js";

/** `idle.cjs` puts its id in the file `pid`, and waits. `leave.cjs` starts it, and exits. */
const FAMILY = {
  "idle.cjs": `const fs = require("node:fs");
    fs.writeFileSync(__dirname + "/part", String(process.pid));
    fs.renameSync(__dirname + "/part", __dirname + "/pid");
    setTimeout(() => {}, 120_000);`,
  "leave.cjs": `require("node:child_process")
    .spawn(process.execPath, [__dirname + "/idle.cjs"], { detached: true, stdio: "ignore" }).unref();`,
  "idle.cmd": `@"${NODE}" "%~dp0idle.cjs"\r\n`,
};

async function grandchild(path) {
  while (!existsSync(path("pid"))) await aio.sleep(20);
  const pid = Number(readFileSync(path("pid")));
  assert.ok(isRunning(pid));
  return pid;
}

real("a cancel ends what a batch file started", onWindows, async ({ context }) => {
  const path = files(context, FAMILY);
  const task = aio.createTask(() => aio.runProcess(path("idle.cmd")));
  const pid = await grandchild(path);
  task.cancel();
  await cancelled(task);
  assert.ok(!isRunning(pid));
});

real("stop ends what the shell started, and gives the signal", onWindows, async ({ context }) => {
  const path = files(context, FAMILY);
  const child = await aio.createSubprocessShell(`"${NODE}" "${path("idle.cjs")}"`);
  const pid = await grandchild(path);
  assert.equal(await child.stop(), -15);
  assert.ok(!isRunning(pid));
});

real("stop ends a descendant whose parent has gone", onWindows, async ({ context }) => {
  const path = files(context, FAMILY);
  const child = await aio.createSubprocessExec(NODE, [path("leave.cjs")], { processGroup: true });
  const pid = await grandchild(path);
  assert.equal(await child.wait(), 0);
  assert.equal(await child.stop(), 0);
  assert.ok(!isRunning(pid));
});

real(
  "a descendant that starts before its parent joins the job is ended too",
  onWindows,
  async ({ context }) => {
    const path = files(context, FAMILY);
    const childProcess = process.getBuiltinModule("node:child_process");
    const { spawn } = childProcess;
    context.mock.method(childProcess, "spawn", (...args) => {
      const started = spawn(...args);
      for (let tries = 0; tries < 3000 && !existsSync(path("pid")); tries++)
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
      return started;
    });
    const child = await aio.createSubprocessExec(path("idle.cmd"));
    const pid = await grandchild(path);
    await child.stop();
    assert.ok(!isRunning(pid));
  },
);

real("any signal but 0 ends a child, and is its return code", onWindows, async () => {
  const child = await aio.createSubprocessExec(NODE, ["-e", "setTimeout(() => {}, 120_000)"]);
  child.sendSignal(0);
  child.sendSignal("SIGHUP");
  assert.equal(await child.wait(), -1);
  child.kill();
});

real("descendants end when this process is killed", onWindows, async ({ context }) => {
  const path = files(context, FAMILY);
  const running = program(`await aio.runProcess(${JSON.stringify(path("idle.cmd"))});`);
  const pid = await grandchild(path);
  running.child.kill("SIGKILL");
  await running.ended;
  await untilEnded(pid);
});

real("descendants end when their thread is terminated", onWindows, async ({ context }) => {
  const path = files(context, {
    ...FAMILY,
    "thread.mjs": `import { runProcess } from "${import.meta.resolve("asyncio-ts")}";
      await runProcess(new URL("idle.cmd", import.meta.url));`,
  });
  const worker = new Worker(path("thread.mjs"), { execArgv: [] });
  const pid = await grandchild(path);
  await worker.terminate();
  await untilEnded(pid);
});

real(
  "without koffi, descendants end by taskkill, or there is a warning",
  onWindows,
  async ({ context }) => {
    const path = files(context, FAMILY);
    const running = program(
      `const command = ${JSON.stringify(`"${NODE}" "${path("idle.cjs")}"`)};
    const child = await aio.createSubprocessShell(command, { stdin: aio.DEVNULL, stdout: aio.DEVNULL, stderr: aio.DEVNULL });
    process.stdin.resume().on("end", async () => console.log(await child.stop()));`,
      { cwd: projectWithoutKoffi(context) },
    );
    const pid = await grandchild(path);
    running.child.stdin.end();
    await running.printed(/-15/);
    // Wine's taskkill has no /t.
    if (EMULATOR === "wine") {
      await running.printed(/may still be running.*npm install koffi/);
      process.kill(pid);
    }
    await untilEnded(pid);
    assert.equal((await running.ended).code, 0);
  },
);
