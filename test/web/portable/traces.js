import assert from "node:assert/strict";
import recording from "../../conformance/recorded/tasks.jsonl";
import { generate } from "../../conformance/tasks-generate.js";
import { execute } from "../../conformance/tasks-run.js";
import { test } from "./harness.js";

test("gives the traces recorded from CPython 3.13", async () => {
  const lines = recording.trim().split("\n");
  assert.ok(lines.length >= 300);
  for (const [seed, trace] of lines.map((line) => JSON.parse(line)))
    assert.deepEqual(await execute(generate(seed)), trace, `seed ${seed}`);
});
