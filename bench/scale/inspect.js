// Times the whole of `asyncio-ts ps` or `pstree`, on a program with a crowd of waiting tasks.
// They are all alike, or in pairs of a request under a timeout and the task that it waits for.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { createTask, Queue, sleep, timeout } from "asyncio-ts";

const [command, size, shape] = process.argv.slice(2);
const count = shape === "pairs" ? size / 2 : Number(size);

if (command === "crowd") {
  const queue = new Queue();
  const worker = (index) => createTask(() => queue.get(), { name: `w${index}` });
  const request = (index) => createTask(() => timeout(60_000, async () => await worker(index)));
  for (let index = 0; index < count; index++) (shape === "pairs" ? request : worker)(index);
  await sleep(10);
  console.log("ready");
  await sleep(60_000);
} else {
  const flags = ["--inspect-port=0", import.meta.filename, "crowd", size, shape];
  const crowd = spawn(process.execPath, flags, { stdio: ["ignore", "pipe", "ignore"] });
  await once(crowd.stdout, "data");
  const cli = fileURLToPath(new URL("./cli.js", import.meta.resolve("asyncio-ts")));
  const start = performance.now();
  const output = execFileSync(process.execPath, [cli, command, crowd.pid], { maxBuffer: 2 ** 30 });
  console.log(performance.now() - start);
  crowd.kill();
  const expected = command === "ps" ? `w${count - 1} ` : `${count.toLocaleString("en-US")} like`;
  assert.ok(output.includes(expected));
}
