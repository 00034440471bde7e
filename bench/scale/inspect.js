// Times the whole of `asyncio-ts ps` or `pstree`, on a program with a crowd of waiting tasks.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { createTask, Queue, sleep } from "asyncio-ts";

const [command, size] = process.argv.slice(2);

if (command === "crowd") {
  const queue = new Queue();
  for (let index = 0; index < size; index++) createTask(() => queue.get(), { name: `w${index}` });
  await sleep(0);
  console.log("ready");
  await sleep(60_000);
} else {
  const flags = ["--inspect-port=0", import.meta.filename, "crowd", size];
  const crowd = spawn(process.execPath, flags, { stdio: ["ignore", "pipe", "ignore"] });
  await once(crowd.stdout, "data");
  const cli = fileURLToPath(new URL("./cli.js", import.meta.resolve("asyncio-ts")));
  const start = performance.now();
  const output = execFileSync(process.execPath, [cli, command, crowd.pid], { maxBuffer: 2 ** 30 });
  console.log(performance.now() - start);
  crowd.kill();
  const expected =
    command === "ps" ? `w${size - 1} ` : `${Number(size).toLocaleString("en-US")} like`;
  assert.ok(output.includes(expected));
}
