import assert from "node:assert/strict";
import { createTask, sleep } from "asyncio-ts";
import { streamPair } from "asyncio-ts/testing";
import { now, rejects, virtual } from "../support/harness.js";

virtual("data takes the latency, in virtual time, and half-close works", async () => {
  const [a, b] = streamPair({ latency: 60_000 });
  a.write("request");
  a.writeEof();
  b.writer.write(await b.reader.read());
  b.close();
  assert.deepEqual([String(await a.read()), now()], ["request", 120_000]);
});

virtual("a writer waits for a reader that does not read", async () => {
  const [a, b] = streamPair({ limit: 1000 });
  let written = 0;
  const writing = createTask(async () => {
    for (; written < 1e6; written += 1000) await a.write(Buffer.alloc(1000));
    await a.close();
  });
  await sleep(1000);
  assert.ok(written < 150_000);
  assert.equal((await b.read()).length, 1e6);
  await writing;
});

virtual("the chunks depend on the seed alone", async () => {
  async function chunks(options) {
    const [a, b] = streamPair(options);
    for (const word of ["a first message", "and a second", "and a third"]) a.write(word);
    a.close();
    const sizes = [];
    while (!b.atEof) sizes.push((await b.read(100)).length);
    return sizes.filter(Boolean);
  }
  assert.deepEqual(await chunks({ seed: 3 }), await chunks({ seed: 3 }));
  assert.notDeepEqual(await chunks({ seed: 3 }), await chunks({ seed: 4 }));
  assert.deepEqual(await chunks({ chunking: false }), [15, 12, 11]);
});

virtual("an abort resets the other end, and a write to a closed end fails", async () => {
  const [[a, b], [c, d]] = [streamPair(), streamPair()];
  a.abort();
  await rejects(b.read(), { code: "ECONNRESET" });
  await c.close();
  d.write("too late");
  await rejects(d.flush(), { code: "EPIPE" });
});
