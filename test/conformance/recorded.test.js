import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "../support/harness.js";
import { recordingOf, SUITES } from "./suites.js";

for (const [name, { generate, execute }] of Object.entries(SUITES)) {
  test(`${name}: gives the traces recorded from CPython 3.13`, async () => {
    const recording = readFileSync(recordingOf(name), "utf8").trim().split("\n");
    assert.ok(recording.length >= 300);
    for (const [seed, trace] of recording.map((line) => JSON.parse(line))) {
      assert.deepEqual(await execute(generate(seed)), trace, `seed ${seed}`);
    }
  });
}
