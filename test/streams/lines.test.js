import assert from "node:assert/strict";
import fc from "fast-check";
import { createTask, sleep, StreamReader } from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { rejects, test, virtual } from "../support/harness.js";

async function linesOf(bytes, options, chunkSize = Infinity) {
  const reader = new StreamReader();
  const feeder = createTask(async () => {
    for (let at = 0; at < bytes.length; at += chunkSize)
      await sleep(0, reader.feedData(bytes.subarray(at, at + chunkSize)));
    reader.feedEof();
  });
  const lines = [];
  try {
    for await (const line of reader.lines(options)) lines.push(line);
  } finally {
    await feeder;
  }
  return lines;
}

const SAVED_AS = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-8 with a mark": (text) => Buffer.from(`\uFEFF${text}`),
  "UTF-16LE": (text) => Buffer.from(`\uFEFF${text}`, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
};

for (const [name, save] of Object.entries(SAVED_AS)) {
  test(`${name}: any line ending, any chunking, with or without a last newline`, () => {
    // U+0A0A and U+010A hold the byte of a line feed in UTF-16.
    const line = fc.string({
      unit: fc.constantFrom("a", "b", " ", "é", "😀", "\u0A0A", "\u010A", "\uFFFD"),
    });
    const property = fc.asyncProperty(
      fc.array(line),
      fc.constantFrom("\n", "\r\n"),
      fc.boolean(),
      fc.integer({ min: 1, max: 60 }),
      (some, ending, last, chunk) =>
        runVirtual(async () => {
          const lines = [...some, "end"];
          assert.deepEqual(
            await linesOf(save(lines.join(ending) + (last ? ending : "")), undefined, chunk),
            lines,
          );
        }),
    );
    return fc.assert(property, { seed: 1 });
  });
}

virtual("long ASCII text keeps every line across blocks", async () => {
  const lines = Array.from({ length: 5000 }, (_, index) => "x".repeat(index % 37));
  assert.deepEqual(await linesOf(Buffer.from(`${lines.join("\r\n")}\r\n`)), lines);
  assert.deepEqual(await linesOf(Buffer.alloc(0)), []);
});

virtual("a named legacy encoding is decoded, unless a mark overrides it", async () => {
  assert.deepEqual(await linesOf(Buffer.from([0x80, 0xe9, 0x0a]), { encoding: "windows-1252" }), [
    "€é",
  ]);
  assert.deepEqual(
    await linesOf(Buffer.from([0x93, 0xfa, 0x96, 0x7b]), { encoding: "shift_jis" }, 1),
    ["日本"],
  );
  assert.deepEqual(await linesOf(Buffer.from("ab\nc", "utf16le"), { encoding: "utf-16le" }, 1), [
    "ab",
    "c",
  ]);
  assert.deepEqual(await linesOf(Buffer.from("\uFEFFé"), { encoding: "windows-1252" }), ["é"]);
});

virtual("text in another encoding is refused by line, and stays unread", async () => {
  const reader = new StreamReader();
  reader.feedData(Buffer.from("fine\ncafé\nrest", "latin1"));
  reader.feedEof();
  const lines = reader.lines();
  await lines.next();
  await rejects(lines.next(), /Line 2 is not valid utf-8.*encoding/);
  assert.equal((await reader.lines({ encoding: "latin1" }).next()).value, "café");
  assert.equal(String(await reader.read()), "rest");
  assert.deepEqual(await linesOf(Buffer.from([0xe9]), { errors: "replace" }), ["\uFFFD"]);
  await rejects(linesOf(Buffer.from("abc", "utf16le")), /looks like UTF-16/);
  await rejects(linesOf(Buffer.from([0xff, 0xfe, 0, 0])), /utf-32le/);
  assert.throws(
    () => reader.lines({ encoding: "klingon" }),
    /encoding must be one that TextDecoder knows/,
  );
});

virtual("a lone newline is given at once, and other reads can follow any line", async () => {
  const reader = new StreamReader();
  const lines = reader.lines();
  reader.feedData("\n");
  assert.equal((await lines.next()).value, "");
  reader.feedData("one\nbodytwo\n");
  assert.deepEqual(
    [(await lines.next()).value, String(await reader.read(4)), (await lines.next()).value],
    ["one", "body", "two"],
  );
});
