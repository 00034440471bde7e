// Reads a million lines of 40 bytes from chunks of 64,000 bytes, as peer.py does.
import assert from "node:assert/strict";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { StreamReader } from "asyncio-ts";
import { median } from "../tools.js";

const LINES = 1_000_000;
const CHUNK = Buffer.from(`${"x".repeat(39)}\n`.repeat(1600));
const source = () =>
  Readable.from(
    Array.from({ length: LINES / 1600 }, () => CHUNK),
    { objectMode: false },
  );

async function textLength(lines) {
  let length = 0;
  for await (const line of lines) length += line.length + 1;
  return length;
}

const READERS = {
  lines: () => textLength(StreamReader.from(source()).lines()),
  readline: () => textLength(createInterface({ input: source(), crlfDelay: Infinity })),
  async readLine() {
    const reader = StreamReader.from(source());
    let length = 0;
    for (let line; (line = await reader.readLine()).length > 0;) length += line.length;
    return length;
  },
};

const times = [];
for (let run = 0; run < 3; run++) {
  const start = performance.now();
  assert.equal(await READERS[process.argv[2]](), 40 * LINES);
  times.push(((performance.now() - start) * 1e6) / LINES);
}
console.log(median(times));
