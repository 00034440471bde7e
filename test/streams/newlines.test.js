import assert from "node:assert/strict";
import { createTask, LimitOverrunError, sleep, StreamReader } from "asyncio-ts";
import { rejects, virtual } from "../support/harness.js";

async function linesOf(bytes, size, options) {
  const reader = new StreamReader();
  const feeding = createTask(async () => {
    for (let at = 0; at < bytes.length; at += size) {
      reader.feedData(bytes.subarray(at, at + size));
      await sleep(1);
    }
    reader.feedEof();
  });
  const lines = [];
  for await (const line of reader.lines(options)) lines.push(line);
  await feeding;
  return lines;
}

const ENCODED = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-16LE": (text) => Buffer.from(`\uFEFF${text}`, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
};

for (const [name, encode] of Object.entries(ENCODED)) {
  virtual(`any newline ends a line of ${name}, however the bytes arrive`, async () => {
    for (const size of [1, 2, 3, 100]) {
      for (const end of ["", "\r", "\n", "\r\n"]) {
        const bytes = encode(`a\rč\r\n\r\r\nഊ\n\rlast${end}`);
        const lines = await linesOf(bytes, size, { newline: "any" });
        assert.deepEqual(lines, ["a", "č", "", "", "ഊ", "", "last"]);
      }
      assert.deepEqual(await linesOf(encode("a\rb\r\n"), size), ["a\rb"]);
    }
  });

  virtual(`the error at the limit names the option for ${name} with lone CRs`, async () => {
    const reader = new StreamReader({ limit: 20 });
    reader.feedData(encode("row\r".repeat(10)));
    const error = await rejects(reader.lines().next(), LimitOverrunError);
    assert.match(error.message, /newline: "any"/);
    assert.equal((await reader.lines({ newline: "any" }).next()).value, "row");
    await rejects(reader.readLine(), /newline: "any"/);
    reader.feedData(encode(`${"x".repeat(30)}\r\n`));
    await rejects(reader.lines().next(), /Raise the limit/);
    assert.throws(() => reader.lines({ newline: "\r" }), /"lf" or "any"/);
  });
}
