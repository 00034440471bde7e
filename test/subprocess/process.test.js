import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import {
  CalledProcessError,
  createSubprocessExec,
  createSubprocessShell,
  DEVNULL,
  Future,
  getRunningLoop,
  LimitOverrunError,
  PIPE,
  runProcess,
  shellQuote,
  STDOUT,
  TimeoutError,
  waitFor,
} from "asyncio-ts";
import { except, posix, real, rejects, test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { projectWithoutKoffi, withKoffi } from "../support/processes.js";
import { program } from "../support/programs.js";

const PIPES = { stdin: PIPE, stdout: PIPE, stderr: PIPE };
const ALTERNATING = "for n in $(seq 200); do echo o$n; echo e$n >&2; done";
const IN_ORDER = Array.from({ length: 200 }, (_, index) => `o${index + 1}\ne${index + 1}\n`).join(
  "",
);

real("communicate moves 100 MB each way", withKoffi, async () => {
  const input = randomBytes(100e6);
  const child = await createSubprocessExec("tee", ["/dev/stderr"], PIPES);
  const [stdout, stderr] = await child.communicate(input);
  assert.ok(stdout.equals(input) && stderr.equals(input));
  assert.equal(child.returnCode, 0);
});

real(
  "communicate ignores a child that stops reading, and a direct write does not",
  posix("it runs sh and its tools"),
  async () => {
    const head = () => createSubprocessExec("head", ["-c", "2"], { stdin: PIPE, stdout: PIPE });
    assert.deepEqual(await (await head()).communicate("x".repeat(10e6)), [Buffer.from("xx"), null]);
    const child = await head();
    await rejects(child.stdin.write("x".repeat(10e6)), { code: "EPIPE" });
    await child.stop();
  },
);

real("a cancelled communicate loses no output", posix("it runs sh and its tools"), async () => {
  const child = await createSubprocessShell(
    "cat; echo early >&2; exec >&-; trap 'echo late >&2; exit' TERM; echo ready >&2; while :; do sleep 0.01; done",
    PIPES,
  );
  await rejects(waitFor(child.communicate("x".repeat(1e6)), 50), TimeoutError);
  assert.throws(() => child.communicate("again"), /closed stdin already/);
  assert.equal((await child.stdout.read()).length, 1e6);
  assert.equal(String(await child.stderr.readUntil("ready\n")), "early\nready\n");
  child.terminate();
  assert.equal(String((await child.communicate())[1]), "late\n");
});

real(
  "output past the cap is an error, and is not lost",
  posix("it runs sh and its tools"),
  async () => {
    const child = await createSubprocessShell("exec yes >&2", PIPES);
    await rejects(child.communicate(null, { maxOutput: 1e6 }), {
      name: "LimitOverrunError",
      message: /maxOutput, 1000000 bytes, to stderr/,
    });
    await child.stop();
    assert.ok((await child.stderr.read()).length > 1e6);
    await rejects(runProcess("yes", [], { maxOutput: 1000 }), LimitOverrunError);
  },
);

real(
  "STDOUT keeps the exact order, on a pipe and on a file",
  posix("it runs sh and its tools"),
  async ({ context }) => {
    assert.equal(
      String((await runProcess("sh", ["-c", ALTERNATING], { stderr: STDOUT })).stdout),
      IN_ORDER,
    );
    const path = `${scratchFolder(context)}/log`;
    const fd = openSync(path, "w");
    await (await createSubprocessShell(ALTERNATING, { stdout: fd, stderr: STDOUT })).wait();
    closeSync(fd);
    assert.equal(readFileSync(path, "utf8"), IN_ORDER);
    await rejects(createSubprocessExec("true", [], { stdout: fd }), { code: "EBADF" });
  },
);

real("a child can open /dev/stdin and /dev/stdout", withKoffi, async () => {
  const { stdout } = await runProcess("sh", ["-c", "cat /dev/stdin > /dev/stdout"], {
    input: "through",
    check: true,
  });
  assert.equal(String(stdout), "through");
});

test(
  "streams are inherited by default, and DEVNULL is nothing",
  posix("it runs sh and its tools"),
  async () => {
    const { stdout, stderr } = await program(`
    await (await aio.createSubprocessShell("echo out; echo err >&2")).wait();
    await (await aio.createSubprocessShell("echo joined >&2", { stderr: aio.STDOUT })).wait();
    await (await aio.createSubprocessShell("echo gone; echo gone >&2", { stdout: aio.DEVNULL, stderr: aio.STDOUT })).wait();`)
      .ended;
    assert.deepEqual([stdout, stderr], ["out\njoined\n", "err\n"]);
  },
);

test(
  "without koffi, pipes and STDOUT work, and descriptor calls say what to install",
  withKoffi,
  async (context) => {
    const { stdout, stderr } = await program(
      `await aio.run(async () => {
    const { stdout } = await aio.runProcess("sh", ["-c", ${JSON.stringify(`cat; ${ALTERNATING}`)}], { input: "in\\n", stderr: aio.STDOUT });
    process.stdout.write(stdout);
    console.log((await aio.runProcess("head", ["-c", "1"], { input: "x".repeat(1e7) })).stdout.length);
    await aio.runProcess("no-such-program").catch((error) => console.log(error.code));
    for (const call of [aio.socketPair, () => aio.getRunningLoop().addReader(0, () => {})]) {
      try { call(); } catch (error) { console.error(error.message); }
    }
  });`,
      { cwd: projectWithoutKoffi(context) },
    ).ended;
    assert.equal(stdout, `in\n${IN_ORDER}1\nENOENT\n`);
    assert.match(stderr, /^(.*npm install koffi@3.3.4\n){2}$/);
  },
);

real(
  "a failure to start says whether it was the program, the cwd or the permission",
  { ...except("deno"), ...posix("it runs sh and its tools") },
  async ({ context }) => {
    const file = `${scratchFolder(context)}/plain`;
    writeFileSync(file, "");
    await rejects(createSubprocessExec("ls -l", [], PIPES), {
      code: "ENOENT",
      message: /was not found. Its arguments go in/,
    });
    await rejects(createSubprocessExec("true", [], { cwd: `${file}-missing` }), {
      code: "ENOENT",
      message: /its cwd, .*, does not exist/,
    });
    await rejects(createSubprocessExec("true", [], { cwd: file, ...PIPES }), {
      code: "ENOTDIR",
      message: /is not a directory/,
    });
    await rejects(createSubprocessExec(file), { code: "EACCES", message: /no permission/ });
    assert.throws(() => createSubprocessExec("echo", "hi"), /args must be an array/);
    assert.throws(() => createSubprocessExec("echo", [5]), /args\[0\] must be a string/);
    assert.throws(
      () => createSubprocessExec("echo", [], { stdout: STDOUT }),
      /stdout must be PIPE, DEVNULL/,
    );
  },
);

real(
  "return codes tell exits from signals, and signalling an ended process does nothing",
  posix("it runs sh and its tools"),
  async () => {
    const child = await createSubprocessExec("sleep", ["100"], { stdin: DEVNULL });
    assert.equal(child.returnCode, null);
    assert.throws(() => child.sendSignal("SIGNOPE"), RangeError);
    child.sendSignal("SIGUSR2");
    const code = await child.wait();
    child.kill();
    assert.deepEqual([code < 0, await child.stop()], [true, code]);
    const error = await rejects(
      runProcess("sh", ["-c", 'echo "$WHY in $PWD" >&2; exit 3'], {
        check: true,
        cwd: "/",
        env: { WHY: "broken" },
      }),
      CalledProcessError,
    );
    assert.deepEqual([error.returnCode, error.message], [3, "sh exited with code 3: broken in /"]);
  },
);

real(
  "arguments never meet a shell, and shellQuote gets any text through one",
  posix("it runs sh and its tools"),
  async () => {
    const tricky = fc.string({
      unit: fc.constantFrom(..."'\"\\$`!*?~#;&|<>(){}[]= \n\t-%a".split("")),
    });
    const word = fc.oneof(
      tricky,
      fc.string({ unit: "binary" }).filter((text) => !text.includes("\0")),
    );
    const property = fc.asyncProperty(
      fc.array(word, { minLength: 20, maxLength: 40 }),
      async (words) => {
        const expected = words.map((text) => `${text}\0`).join("");
        const shell = await createSubprocessShell(
          `printf '%s\\0' ${words.map(shellQuote).join(" ")}`,
          { stdout: PIPE },
        );
        assert.equal(String((await shell.communicate())[0]), expected);
        assert.equal(String((await runProcess("printf", ["%s\\0", ...words])).stdout), expected);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 40 });
    assert.throws(() => shellQuote("a\0b"), /without a NUL/);
  },
);

real(
  "a subprocess protocol hears of data, pipes, the exit, and last the end",
  posix("it runs sh and its tools"),
  async () => {
    const [calls, lost] = [[], new Future()];
    const protocol = {
      connectionMade: () => calls.push("made"),
      pipeDataReceived: (fd, data) => calls.push(`data ${fd} ${data}`),
      pipeConnectionLost: (fd) => calls.push(`lost ${fd}`),
      processExited: () => calls.push("exited"),
      connectionLost: () => lost.setResult([...calls]),
    };
    const [transport] = await getRunningLoop().subprocessShell(() => protocol, "cat >&2; exit 4");
    transport.getPipeTransport(0).write("hi");
    transport.getPipeTransport(0).writeEof();
    assert.deepEqual(
      new Set(await lost),
      new Set(["made", "data 2 hi", "lost 0", "lost 1", "lost 2", "exited"]),
    );
    assert.deepEqual([calls[0], transport.returnCode, transport.closing], ["made", 4, true]);
  },
);

real(
  "closing a subprocess transport kills its child",
  posix("it runs sh and its tools"),
  async () => {
    const lost = new Future();
    const [transport] = await getRunningLoop().subprocessExec(
      () => ({ connectionLost: () => lost.setResult() }),
      "sleep",
      ["100"],
    );
    transport.close();
    await lost;
    assert.equal(transport.returnCode, -9);
  },
);
