import assert from "node:assert/strict";
import { constants } from "node:os";
import {
  createSubprocessExec,
  createSubprocessShell,
  createTask,
  map,
  PIPE,
  race,
  run,
  runProcess,
  timeout,
  TimeoutError,
} from "asyncio-ts";
import { cancelled, posix, real, rejects, RUNTIME, test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import {
  children,
  isRunning,
  onLinux,
  openDescriptors,
  projectWithoutKoffi,
  untilEnded,
  withKoffi,
} from "../support/processes.js";
import { program } from "../support/programs.js";
import { seeded } from "../support/random.js";

async function stubborn() {
  const child = await createSubprocessShell("trap '' TERM; echo ready; echo more; exec sleep 100", {
    stdout: PIPE,
  });
  await child.stdout.readLine();
  return child;
}

real(
  "stop asks with SIGTERM, and insists after the grace",
  posix("it runs sh and its tools"),
  async () => {
    assert.equal(await (await createSubprocessExec("sleep", ["100"])).stop(), -15);
    const child = await stubborn();
    assert.equal(await child.stop({ grace: 20 }), -9);
    assert.equal(String(await child.stdout.read()), "more\n");
  },
);

real(
  "a cancelled stop kills at once, and still reaps",
  posix("it runs sh and its tools"),
  async () => {
    const child = await stubborn();
    await rejects(
      timeout(10, () => child.stop({ grace: Infinity })),
      TimeoutError,
    );
    assert.equal(child.returnCode, -9);
  },
);

real(
  "wait returns though a grandchild keeps the pipe open, and a group kill reaches the grandchild",
  onLinux,
  async () => {
    const child = await createSubprocessShell("sleep 100 & echo $!", {
      stdout: PIPE,
      processGroup: true,
    });
    const grandchild = Number(await child.stdout.readLine());
    assert.deepEqual([await child.wait(), isRunning(grandchild)], [0, true]);
    child.kill();
    await child.stdout.read();
    await untilEnded(grandchild);
  },
);

real("stop does not wait for a grandchild outside its reach", onLinux, async () => {
  const child = await createSubprocessShell("sleep 100 & echo $!", { stdout: PIPE });
  const grandchild = Number(await child.stdout.readLine());
  await child[Symbol.asyncDispose]();
  assert.ok(child.stdout.atEof);
  process.kill(grandchild);
});

real(
  "a cancelled runProcess has stopped the child and its descendants",
  onLinux,
  async ({ context }) => {
    const fifo = `${scratchFolder(context)}/fifo`;
    await runProcess("mkfifo", [fifo]);
    const task = createTask(() =>
      runProcess("sh", ["-c", `sh -c 'trap "" TERM; echo $$ > ${fifo}; exec sleep 100' & wait`], {
        grace: 20,
      }),
    );
    const grandchild = Number((await runProcess("cat", [fifo])).stdout);
    task.cancel();
    await cancelled(task);
    assert.deepEqual([isRunning(grandchild), children()], [false, []]);
  },
);

real("a child that loses a race as it starts is killed", onLinux, async () => {
  const start = () => createSubprocessExec("sleep", ["100"], { stdout: PIPE });
  const starts = [start(), start()];
  await (await race(starts)).stop();
  assert.equal(await (await starts[1]).wait(), -9);
});

const AT_EVERY_STEP = `await aio.run(async () => {
  const { readdirSync, readFileSync } = await import("node:fs");
  const count = () => readdirSync("/proc/self/fd").length + " " + readFileSync("/proc/self/task/" + process.pid + "/children", "utf8");
  const start = () => aio.runProcess("sleep", ["100"], { input: "x", stderr: aio.STDOUT });
  await aio.runProcess("true");
  const before = count();
  for (const step of [() => aio.sleep(0), () => new Promise(setImmediate)]) {
    for (let steps = 0; steps < 12; steps++) {
      const task = aio.createTask(start);
      for (let done = 0; done < steps; done++) await step();
      await task.cancelAndWait();
    }
  }
  console.log(count() === before || count() + " from " + before);
});`;

for (const koffi of ["with", "without"]) {
  test(
    `a cancel at any step of spawning leaves no child or descriptor, ${koffi} koffi`,
    withKoffi,
    async (context) => {
      const { stdout, stderr } = await program(
        AT_EVERY_STEP,
        koffi === "with" ? {} : { cwd: projectWithoutKoffi(context) },
      ).ended;
      assert.deepEqual([stdout, stderr], ["true\n", ""]);
    },
  );
}

real(
  "1,000 children, 50 at a time, with random cancels, leave no zombie and no descriptor",
  onLinux,
  async () => {
    const { below, pick, times } = seeded(1);
    await runProcess("true");
    const before = openDescriptors();
    const plans = times(1000, () =>
      pick([
        [null, "cat", []],
        [below(30), "cat", []],
        [below(30), "sleep", ["100"]],
      ]),
    );
    const attempt = ([ms, name, args]) =>
      timeout(ms, () => runProcess(name, args, { input: "data" })).then(
        ({ stdout }) => String(stdout),
        (error) => error.name,
      );
    const outcomes = new Set();
    for await (const outcome of map(plans, attempt, { concurrency: 50 })) outcomes.add(outcome);
    assert.deepEqual(outcomes, new Set(["data", "TimeoutError"]));
    assert.deepEqual([children(), openDescriptors()], [[], before]);
  },
);

const START = `console.log("pid", (await aio.createSubprocessExec("sleep", ["100"], { stdout: aio.DEVNULL, stderr: aio.DEVNULL, processGroup: true })).pid)`;
const ENDINGS = {
  "a run that returns": [`await aio.run(async () => { ${START}; });`],
  "a run that fails": [`await aio.run(async () => { ${START}; throw new Error(); });`],
  "process.exit": [`await aio.run(async () => { ${START}; process.exit(); });`],
  "a run ended by SIGTERM": [
    `await aio.run(async () => { ${START}; await aio.sleep(Infinity); });`,
    "SIGTERM",
  ],
  "a run ended by SIGHUP": [
    `await aio.run(async () => { ${START}; await aio.sleep(Infinity); });`,
    "SIGHUP",
  ],
  "a program without run, ended by SIGINT": [`${START};`, "SIGINT"],
};

for (const [ending, [source, signal]] of Object.entries(ENDINGS)) {
  test(`no child outlives ${ending}`, onLinux, async () => {
    const { child, printed, ended } = program(source);
    const [, pid] = await printed(/pid (\d+)\n/);
    if (signal) child.kill(signal);
    const end = await ended;
    // Deno acts on a signal from another thread, so the exit with a code may come first.
    if (RUNTIME === "deno" && signal && !end.signal)
      assert.equal(end.code, 128 + constants.signals[signal]);
    else assert.equal(end.signal, signal ?? null);
    await untilEnded(Number(pid));
  });
}

test("a program that cannot die by its own signal exits with its children", onLinux, async () => {
  const { child, printed, ended } = program(`const { kill } = process;
    process.kill = (pid, signal) => pid === process.pid || kill(pid, signal);
    await aio.run(async () => { ${START}; await aio.sleep(Infinity); });`);
  const [, pid] = await printed(/pid (\d+)\n/);
  child.kill("SIGHUP");
  assert.equal((await ended).code, 129);
  await untilEnded(Number(pid));
});

test("a detached child outlives the program", onLinux, async () => {
  const { stdout } = await program(`await aio.run(async () => {
    console.log(await (await aio.createSubprocessShell("exit 7", { detached: true })).wait());
    ${START.replace("processGroup", "detached")};
  });`).ended;
  const pid = Number(/^7\npid (\d+)/.exec(stdout)[1]);
  assert.ok(isRunning(pid));
  process.kill(pid);
});

for (const stopper of ["stop", "the end of run"]) {
  test(
    `a child may print as it exits after ${stopper}`,
    posix("it runs sh and its tools"),
    async () => {
      const child = await run(async () => {
        const script =
          "trap 'head -c 1000000 /dev/zero && exit 5' TERM; echo ready; while :; do sleep 0.01; done";
        const started = await createSubprocessShell(script, { stdout: PIPE });
        await started.stdout.readLine();
        if (stopper === "stop") await started.stop();
        return started;
      });
      assert.equal(child.returnCode, 5);
    },
  );
}
