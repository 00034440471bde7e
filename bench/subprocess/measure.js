import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { promisify } from "node:util";
import { createSubprocessExec, createTask, PIPE, runProcess } from "asyncio-ts";

const [workload, name] = process.argv.slice(2);
const CHUNK = Buffer.alloc(2 ** 16, "x");
const CHUNKS = 2 ** 14;

const { execa } = name === "execa" ? await import("execa") : {};
const RUNNERS = { "asyncio-ts": runProcess, child_process: promisify(execFile), execa };

async function trivial(count) {
  const start = performance.now();
  for (let done = 0; done < count; done++) {
    assert.equal(String((await RUNNERS[name]("printf", ["ok"])).stdout), "ok");
  }
  return ((performance.now() - start) * 1000) / count;
}

/** Each gives the number of bytes that came back. */
const PIPERS = {
  async "asyncio-ts"() {
    const { stdin, stdout } = await createSubprocessExec("cat", [], { stdin: PIPE, stdout: PIPE });
    createTask(async () => {
      for (let sent = 0; sent < CHUNKS; sent++) await stdin.write(CHUNK);
      await stdin.close();
    });
    let bytes = 0;
    while (!stdout.atEof) bytes += (await stdout.read(2 ** 20)).length;
    return bytes;
  },
  async child_process() {
    const { stdin, stdout } = spawn("cat");
    let bytes = 0;
    const ended = once(
      stdout.on("data", (chunk) => (bytes += chunk.length)),
      "end",
    );
    for (let sent = 0; sent < CHUNKS; sent++) if (!stdin.write(CHUNK)) await once(stdin, "drain");
    stdin.end();
    await ended;
    return bytes;
  },
};

if (workload === "trivial") {
  await trivial(100);
  console.log(await trivial(500));
} else {
  const start = performance.now();
  assert.equal(await PIPERS[name](), CHUNKS * CHUNK.length);
  const speed = (CHUNKS * CHUNK.length) / 1000 / (performance.now() - start);
  console.log(JSON.stringify({ speed, rss: process.resourceUsage().maxRSS / 1000 }));
}
