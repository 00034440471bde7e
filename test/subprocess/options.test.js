import assert from "node:assert/strict";
import {
  createReadStream,
  createWriteStream,
  readFileSync,
  realpathSync,
  writeFileSync,
} from "node:fs";
import { open } from "node:fs/promises";
import { userInfo } from "node:os";
import { pathToFileURL } from "node:url";
import {
  createSubprocessExec,
  createSubprocessShell,
  createTask,
  Future,
  getRunningLoop,
  PIPE,
  runProcess,
  sleep,
} from "asyncio-ts";
import { cancelled, onNode, real, rejects } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { onLinux } from "../support/processes.js";

const HERE = { skip: onLinux.skip || onNode.skip };
const IS_ROOT = process.getuid?.() === 0;

async function viaProcess(started) {
  return String((await (await started).communicate())[0] ?? "");
}

async function viaProtocol(start) {
  const output = new Future();
  let text = "";
  await start(() => ({
    pipeDataReceived: (_, data) => (text += data),
    connectionLost: () => output.setResult(text),
  }));
  return await output;
}

/** Each runs a shell script, and gives what it printed. */
const FORMS = {
  createSubprocessExec: (script, options, sh = "sh") =>
    viaProcess(createSubprocessExec(sh, ["-c", script], { stdout: PIPE, ...options })),
  createSubprocessShell: (script, options) =>
    viaProcess(createSubprocessShell(script, { stdout: PIPE, ...options })),
  runProcess: async (script, options, sh = "sh") =>
    String((await runProcess(sh, ["-c", script], options)).stdout),
  subprocessExec: (script, options, sh = "sh") =>
    viaProtocol((factory) => getRunningLoop().subprocessExec(factory, sh, ["-c", script], options)),
  subprocessShell: (script, options) =>
    viaProtocol((factory) => getRunningLoop().subprocessShell(factory, script, options)),
};

const closed = (stream) => new Promise((resolve) => stream.close(resolve));

for (const [form, sh] of Object.entries(FORMS)) {
  const isShell = form.endsWith("Shell");

  real(
    `${form}: passFds gives those files, at their numbers, and no others`,
    HERE,
    async ({ context }) => {
      const folder = realpathSync(scratchFolder(context));
      const [a, b, c] = await Promise.all(
        ["a", "b", "c"].map((name) => open(`${folder}/${name}`, "w")),
      );
      const script = [a, b, c].map(({ fd }) => `readlink /proc/$$/fd/${fd}`).join("; ");
      const seen = await sh(script, { passFds: new Set([c, 1, a.fd]) });
      assert.deepEqual(
        seen.split("\n").filter((line) => line.startsWith(folder)),
        [`${folder}/a`, `${folder}/c`],
      );
      for (const file of [a, b, c]) await file.close();
      await rejects(() => sh("true", { passFds: [a] }), { code: "EBADF" });
      await rejects(() => sh("true", { stdout: a }), { code: "EBADF" });
    },
  );

  real(
    `${form}: a FileHandle or an fs stream serves as stdio, and stays open`,
    HERE,
    async ({ context }) => {
      const folder = scratchFolder(context);
      writeFileSync(`${folder}/in`, "input\n");
      const stderr = await open(`${folder}/err`, "w");
      const stdin = createReadStream(`${folder}/in`);
      const stdout = createWriteStream(`${folder}/out`);
      stdout.cork();
      stdout.write("before\n");
      await sh("cat; echo oops >&2", { stdin, stdout, stderr });
      stdout.write("after\n");
      await stderr.write("more\n");
      await Promise.all([closed(stdin), closed(stdout), stderr.close()]);
      assert.equal(readFileSync(`${folder}/out`, "utf8"), "before\ninput\nafter\n");
      assert.equal(readFileSync(`${folder}/err`, "utf8"), "oops\nmore\n");
    },
  );

  real(`${form}: executable, and file URLs`, HERE, async ({ context }) => {
    const folder = realpathSync(scratchFolder(context));
    const bash = pathToFileURL("/bin/bash");
    assert.equal(
      await sh('echo "$0" ${BASH_VERSION:+bash}', { executable: bash }, "alias"),
      `${isShell ? "/bin/bash" : "alias"} bash\n`,
    );
    for (const cwd of [pathToFileURL(folder), pathToFileURL(folder).href])
      assert.equal(await sh("pwd -P", { cwd }), `${folder}\n`);
    writeFileSync(`${folder}/a b`, '#!/bin/sh\necho "$0"', { mode: 0o755 });
    if (!isShell) assert.equal(await sh("", {}, pathToFileURL(`${folder}/a b`)), `${folder}/a b\n`);
    const executable = `${folder}/missing`;
    await rejects(() => sh("true", { executable }), { code: "ENOENT", path: executable });
  });

  real(`${form}: user and group`, HERE, async () => {
    const { username, uid, gid } = userInfo();
    const group = (await sh("id -gn")).trim();
    assert.equal(await sh("id -u; id -g", { user: username, group }), `${uid}\n${gid}\n`);
    const other = () => sh("id -u; id -G", { user: 54321, group: 54322, cwd: "/" });
    if (!IS_ROOT) {
      await rejects(other, { code: "EPERM", message: /user or group/ });
      return;
    }
    assert.equal(await other(), "54321\n54322\n");
    assert.equal(await sh("id -un", { user: "nobody", cwd: "/" }), "nobody\n");
  });
}

real("bad options are refused by name", HERE, async () => {
  const streams = [{ start: 1 }, { end: 1 }, {}].map((range) =>
    createReadStream(import.meta.filename, range),
  );
  await new Promise((resolve) => streams[2].once("readable", resolve));
  for (const [options, message] of [
    [{ passFds: 3 }, /passFds must be/],
    [{ passFds: [-1] }, /passFds\[0\] must be/],
    [{ stdout: {} }, /stdout must be/],
    [{ stdin: streams[0] }, /stdin is a stream with a start/],
    [{ stdin: streams[1] }, /stdin is a stream with a start or an end/],
    [{ stdin: streams[2] }, /read ahead/],
    [{ user: -1 }, /user must be/],
    [{ user: "" }, /user must be/],
    [{ user: "no-such-user" }, /user must be/],
    [{ group: "0" }, /group must be/],
    [{ executable: "" }, /executable must be/],
    [{ cwd: new URL("data:,x") }, /cwd must be a path or a file: URL/],
  ])
    assert.throws(() => runProcess("true", [], options), message);
  await Promise.all(streams.map(closed));
});

real(
  "nothing starts if a stream fails to open, or the wait for it is cancelled",
  HERE,
  async ({ context }) => {
    const folder = scratchFolder(context);
    const touch = (options) => runProcess("touch", [`${folder}/started`], options);
    const stdin = createReadStream(import.meta.filename);
    const stdout = createWriteStream(`${folder}/missing/out`);
    await rejects(touch({ stdin, stdout }), { code: "ENOENT", syscall: "open" });
    await closed(stdin);
    await rejects(touch({ stdin }), { code: "EBADF" });

    const neverOpens = createReadStream("unused", { fs: { open() {}, read() {}, close() {} } });
    const task = createTask(() => touch({ stdin: neverOpens }));
    await sleep(0);
    task.cancel();
    await cancelled(task);
    for (const event of ["ready", "error", "close"])
      assert.equal(neverOpens.listenerCount(event), 0);
    assert.throws(() => readFileSync(`${folder}/started`), { code: "ENOENT" });
  },
);

real("the transport's getExtraInfo gives Node's child, or the default", HERE, async () => {
  let transport;
  const pid = await viaProtocol(async (factory) => {
    [transport] = await getRunningLoop().subprocessShell(factory, "echo $$");
  });
  assert.equal(transport.getExtraInfo("subprocess", 5).pid, Number(pid));
  assert.equal(transport.getExtraInfo("peername"), undefined);
  assert.equal(transport.getExtraInfo("peername", 5), 5);
});
