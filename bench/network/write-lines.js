// Usage: write-lines.js asyncio-ts|node file|pipe. Writes 300,000 lines of 40 bytes, one at a time.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createWriteStream, mkdtempSync, openSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { text } from "node:stream/consumers";
import { createSubprocessExec, PIPE, StreamWriter } from "asyncio-ts";
import { median } from "../tools.js";

const LINES = 300_000;
const LINE = `${"x".repeat(39)}\n`;
const folder = mkdtempSync(`${tmpdir()}/lines-`);
const file = `${folder}/lines`;

async function ours(writer) {
  for (let count = 0; count < LINES; count++) await writer.write(LINE);
  await writer.close();
}

async function nodes(stream) {
  for (let count = 0; count < LINES; count++) if (!stream.write(LINE)) await once(stream, "drain");
  await once(stream.end(), "close");
}

/** Each gives how many bytes arrived. */
const WRITERS = {
  "asyncio-ts": {
    file: () => ours(StreamWriter.from(openSync(file, "w"))).then(() => statSync(file).size),
    async pipe() {
      const child = await createSubprocessExec("wc", ["-c"], { stdin: PIPE, stdout: PIPE });
      await ours(child.stdin);
      return Number(String((await child.communicate())[0]));
    },
  },
  node: {
    file: () => nodes(createWriteStream(file)).then(() => statSync(file).size),
    async pipe() {
      const child = spawn("wc", ["-c"]);
      return Number((await Promise.all([text(child.stdout), nodes(child.stdin)]))[0]);
    },
  },
};

const [library, sink] = process.argv.slice(2);
const times = [];
for (let run = 0; run < 3; run++) {
  const start = performance.now();
  assert.equal(await WRITERS[library][sink](), LINES * LINE.length);
  times.push(((performance.now() - start) * 1e6) / LINES);
}
rmSync(folder, { recursive: true });
console.log(median(times));
