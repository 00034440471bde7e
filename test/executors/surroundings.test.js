// How workers share the program's output, and what they make of its flags.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { onNode, test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { onLinux } from "../support/processes.js";
import { program, start } from "../support/programs.js";

for (const pool of ["ThreadPoolExecutor", "ProcessPoolExecutor"]) {
  test(`${pool}: jobs go on when the reader of their output has gone`, onNode, async () => {
    const { child, printed, ended } = program(`
      const pool = new aio.${pool}({ maxWorkers: 1 });
      const print = () => { for (let line = 0; line < 2000; line++) console.log("x".repeat(999)); return "done"; };
      for (const round of [1, 2]) console.error(await pool.submit(print));`);
    await printed(/x/);
    child.stdout.destroy();
    const { stderr, code } = await ended;
    assert.deepEqual([stderr, code], ["done\ndone\n", 0]);
  });

  test(
    `${pool}: a child that shares stdout still blocks on it after a pool has started`,
    { skip: onLinux.skip || onNode.skip },
    async () => {
      const { stdout, stderr } = await program(`
        const child = await aio.createSubprocessExec("sh", ["-c", "read go; grep flags /proc/self/fdinfo/1"], { stdin: "pipe" });
        await new aio.${pool}().submit(() => {});
        child.stdin.write("go\\n");
        await child.wait();`).ended;
      const NONBLOCK = 0o4000;
      assert.deepEqual([parseInt(/\d+/.exec(stdout)[0], 8) & NONBLOCK, stderr], [0, ""]);
    },
  );

  test(`${pool}: a job can pipe into stdout`, onNode, async () => {
    const { stdout, stderr } = await program(`
      const pipe = (text) => process.getBuiltinModule("stream/promises").pipeline([text], process.stdout, { end: false });
      const pool = new aio.${pool}({ maxWorkers: 1 });
      for (const text of ["a", "b"]) await pool.submit(pipe, text);`).ended;
    assert.deepEqual([stdout, stderr], ["ab", ""]);
  });
}

test(
  "a child's output to a slow pipe all arrives, though workers open stdout in a preload",
  { skip: onLinux.skip || onNode.skip },
  async (context) => {
    const folder = scratchFolder(context);
    writeFileSync(`${folder}/preload.cjs`, "if (process.send) process.stdout.isTTY;");
    const source = `import * as aio from "asyncio-ts";
      const child = await aio.createSubprocessExec("sh", ["-c", "read go; grep flags /proc/self/fdinfo/1; head -c 1000000 /dev/zero"], { stdin: "pipe" });
      await new aio.ProcessPoolExecutor().submit(() => {});
      child.stdin.write("go\\n");
      await child.wait();`;
    const pipeline =
      '"$0" -r "$1" --input-type=module -e "$2" | { read _ flags; echo $((flags & 04000)); wc -c; }';
    const { stdout, stderr } = await start("sh", [
      "-c",
      pipeline,
      process.execPath,
      `${folder}/preload.cjs`,
      source,
    ]).ended;
    assert.deepEqual([stdout, stderr], ["0\n1000000\n", ""]);
  },
);

test("14 threads log with no warning", onNode, async () => {
  const { stdout, stderr } = await program(`
    const pool = new aio.ThreadPoolExecutor({ maxWorkers: 14 });
    await aio.gather(Array.from({ length: 14 }, () => pool.submit(() => console.log("x".repeat(99_999)))));`)
    .ended;
  assert.deepEqual([stdout.length, stderr], [14e5, ""]);
});

test("a worker process gets each flag with its own value", onNode, async (context) => {
  const preload = `${scratchFolder(context)}/preload.cjs`;
  writeFileSync(preload, "");
  const source = `import { ProcessPoolExecutor } from "asyncio-ts";
    console.log(JSON.stringify(await new ProcessPoolExecutor().submit(() => process.execArgv)));`;
  const flags = ["--test-force-exit", "-r", preload, "--test-name-pattern", "x", "-C", "mine"];
  const { stdout } = await start(process.execPath, [
    ...flags,
    "--input-type",
    "module",
    "-e",
    source,
  ]).ended;
  assert.deepEqual(JSON.parse(stdout), ["-r", preload, "-C", "mine"]);
});

test("under --max-old-space-size, maxHeapMb holds or is refused", onNode, async () => {
  const { stdout } = await program(
    `const limit = () => process.getBuiltinModule("v8").getHeapStatistics().heap_size_limit / 2 ** 20;
    console.log(await new aio.ProcessPoolExecutor({ maxHeapMb: 64 }).submit(limit) < 500);
    console.log(await new aio.ThreadPoolExecutor({ maxHeapMb: 2048 }).submit(limit) < 2048);
    try { new aio.ThreadPoolExecutor({ maxHeapMb: 64 }); } catch (error) { console.log(error.message); }`,
    { env: { ...process.env, NODE_OPTIONS: "--max-old-space-size=1024" } },
  ).ended;
  assert.match(stdout, /^true\ntrue\n.*maxHeapMb cannot hold.*--max-old-space-size=1024/);
});
