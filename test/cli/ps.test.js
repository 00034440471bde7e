import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync, chmodSync } from "node:fs";
import { createServer } from "node:net";
import { test } from "../support/harness.js";
import { until } from "../support/moments.js";
import { freePort, HOST, scratchFolder } from "../support/network.js";
import { isRunning } from "../support/processes.js";
import { ROOT, start } from "../support/programs.js";
import { CLI, cli, options, ports, withService } from "./support.js";

const ESCAPED = String.raw`evil\u001b[2J\u009b\u000aname`;

async function refused(pattern, ...args) {
  const { stdout, stderr, code } = await cli(...args);
  assert.match(stderr, pattern);
  assert.deepEqual([stdout, code > 0], ["", true]);
}

test("pstree shows every loop and thread, and leaves the inspector closed", options, () =>
  withService(async ({ pid, order }) => {
    await order("otherLoop");
    await order("pool", /job began/);
    const { stdout, code } = await cli("pstree", pid);
    assert.match(stdout, /The loop of run\(\):\nmain: .*\n├─ holder: waits for sleep\(3600000\)/);
    assert.ok(stdout.includes(`${ESCAPED}: waits for Lock held by holder`));
    assert.match(stdout, /10 like worker-0: waits for an item from a Queue/);
    assert.match(stdout, /A stopped loop:\nelsewhere: starting/);
    assert.match(stdout, /in thread \d+:\n.*a promise outside the library/);
    assert.deepEqual([code, ports(pid), /blocked/.test(stdout)], [0, 0, false]);
    await order("isOpen", /inspector closed/);
  }),
);

test("ps puts the longest wait first, and both give JSON", options, () =>
  withService(async ({ pid }) => {
    const lines = (await cli("ps", pid)).stdout.trimEnd().split("\n");
    assert.match(lines[0], /ID +TASK +STATE +WAITED +WAITS FOR/);
    assert.match(lines[1], /holder +waiting +[\d.]+ m?s +sleep\(3600000\)/);
    assert.equal(lines.length, 14);
    const { stdout } = await cli("ps", pid, "--json");
    assert.ok(!stdout.includes("\u009b"));
    const blocked = JSON.parse(stdout).waits.find(
      ({ waitsFor }) => waitsFor === "Lock held by holder",
    );
    assert.equal(blocked.name, "evil\u001b[2J\u009b\nname");
    assert.match(blocked.scopes[0], /^timeout\(3600000\)/);
    const [{ loops }] = JSON.parse((await cli("pstree", pid, "--json")).stdout).threads;
    assert.deepEqual(
      loops.map(({ kind, tasks }) => [kind, tasks.length]),
      [["run", 13]],
    );
  }),
);

test("a blocked loop shows its stack, and its inspector is closed all the same", options, () =>
  withService(async ({ pid, order }) => {
    await order("spin", /spinning/);
    for (const command of ["pstree", "ps"]) {
      const { stdout } = await cli(command, pid);
      assert.match(
        stdout,
        /^The loop is blocked in synchronous code:\n {2}spin at test\/cli\/service.js:\d+:\d+\n {2}crunch at/,
      );
      assert.match(stdout, /cruncher:? +running/);
      assert.equal(ports(pid), 0);
    }
  }),
);

for (const [mode, flag] of Object.entries({
  "the loader": "--import=asyncio-ts/register",
  "debug mode": "--import=data:text/javascript,process.env.ASYNCIO_DEBUG=1",
})) {
  test(`with ${mode}, a wait has its file and line`, options, () =>
    withService(
      async ({ pid }) =>
        assert.match((await cli("ps", pid)).stdout, / at test\/cli\/service.js:\d+:\d+/),
      [flag, "--inspect-port=0"],
    ),
  );
}

test("100,000 tasks arrive whole", options, () =>
  withService(async ({ pid, order }) => {
    await order("crowd");
    assert.match((await cli("pstree", pid)).stdout, /100,000 like Task-\d+: waits for an item/);
  }),
);

test("tasks that are nearly alike arrive as the program itself sees them", options, () =>
  withService(async ({ pid, order, printed }) => {
    await order("rows");
    await order("ownView");
    const own = JSON.parse((await printed(/view (.*)\n/))[1]);
    // The first task, and line, is the one that takes the orders.
    const timeless = (tasks) =>
      JSON.stringify(tasks.slice(1)).replace(/"duration":\d+|[\d.]+ m?s\b/g, "");
    const [{ loops }] = JSON.parse((await cli("pstree", pid, "--json")).stdout).threads;
    assert.ok(own.tasks.length > 450);
    assert.equal(timeless(loops[0].tasks), timeless(own.tasks));
    const { stdout } = await cli("pstree", pid);
    assert.equal(timeless(stdout.trimEnd().split("\n")), timeless(own.text.split("\n")));
  }),
);

test("an inspector that was open stays open", options, async () => {
  await withService(
    async ({ pid, order }) => {
      assert.match((await cli("pstree", pid)).stdout, /holder/);
      await order("isOpen", /inspector open/);
    },
    [`--inspect=${await freePort()}`],
  );
  await withService(
    async ({ pid, printed }) => {
      const [, port] = await printed(/ws:\/\/127.0.0.1:(\d+)/);
      assert.match((await cli("pstree", pid, "--port", port)).stdout, /holder/);
      assert.equal(ports(pid), 1);
    },
    ["--inspect=0"],
  );
});

test("an inspector that opens after the command was killed is closed", options, () =>
  withService(async ({ pid, order, child, printed }) => {
    await order("blockOutside", /outside/);
    await refused(/does not answer.*execSync/, "ps", pid);
    child.stdio[3].write("\n");
    await printed(/Debugger listening/);
    await until(() => ports(pid) === 0);

    const command = start(process.execPath, [CLI, "ps", String(pid)], { detached: true });
    await printed(/Debugger listening[^]*Debugger listening/);
    process.kill(-Number(command.child.pid), "SIGKILL");
    await command.ended;
    await until(() => ports(pid) === 0);
    await order("isOpen", /inspector closed/);
  }),
);

test(
  "a port that another has taken is named, and that other is not spoken to",
  options,
  async () => {
    const other = createServer(() => assert.fail("it was dialled")).listen(0, HOST);
    await once(other, "listening");
    await withService(
      ({ pid }) => refused(/Port \d+.* is taken.*--inspect-port=0/, "ps", pid),
      [`--inspect-port=${other.address().port}`],
    );
    other.close();
  },
);

test("an inspector that others could reach is not opened", options, () =>
  withService(
    async ({ pid }) => {
      await refused(/would listen on 0\.0\.0\.0/, "ps", pid);
      assert.equal(ports(pid), 0);
    },
    ["--inspect-port=0.0.0.0:0"],
  ),
);

test("other processes are refused, and live on", options, async () => {
  const node = (code) => [
    process.execPath,
    "--inspect-port=0",
    "-e",
    `${code}; console.log("up"); process.stdin.resume()`,
  ];
  const cases = [
    [["sh", "-c", "echo up; read line"], /is \w*sh, and not Node/],
    [node(""), /does not use asyncio-ts/],
    [node('process.on("SIGUSR1", Date).off("SIGUSR1", Date)'), /does not take SIGUSR1/],
  ];
  for (const [[command, ...args], message] of cases) {
    const { child, printed, ended } = start(command, args);
    await printed(/up/);
    await refused(message, "ps", child.pid);
    assert.deepEqual([isRunning(child.pid), ports(child.pid)], [true, 0]);
    child.kill();
    await ended;
    await refused(/There is no process/, "ps", child.pid);
  }
});

test(
  "another user's process is refused",
  { skip: options.skip || (process.getuid() !== 0 && "it needs root") },
  (context) =>
    withService(async ({ pid }) => {
      const folder = scratchFolder(context);
      cpSync(`${ROOT}/dist`, `${folder}/dist`, { recursive: true });
      cpSync(`${ROOT}/package.json`, `${folder}/package.json`);
      chmodSync(folder, 0o755);
      const drop = "--import=data:text/javascript,process.setuid(65534)";
      const { stderr } = await start(process.execPath, [
        drop,
        `${folder}/dist/cli.js`,
        "ps",
        String(pid),
      ]).ended;
      assert.match(stderr, /no permission to look into process/);
    }),
);

test("a mistaken command line is named", options, async () => {
  await refused(/Give a command[^]*asyncio-ts pstree <pid>/);
  await refused(/no command "tree"/, "tree", 1);
  for (const pid of ["0", "1e3", "node"]) await refused(/The pid must be a number/, "ps", pid);
  await refused(/ps has no option --sort/, "ps", 1, "--sort", "age");
  await refused(/top needs a terminal/, "top", process.pid);
  assert.match((await cli("--help")).stdout, /asyncio-ts top <pid>/);
});
