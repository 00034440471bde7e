import assert from "node:assert/strict";
import { notEmulated, test } from "../support/harness.js";
import { needsPostgres } from "../support/postgres.js";
import { withKoffi } from "../support/processes.js";
import { start } from "../support/programs.js";

test(
  "a short seeded soak loses and leaks nothing",
  { ...withKoffi, ...needsPostgres(), ...notEmulated("it runs against the clock") },
  async () => {
    const { stdout, stderr, code } = await start(process.execPath, [
      "--expose-gc",
      "test/soak/main.js",
      "--seconds",
      "10",
    ]).ended;
    assert.deepEqual([stderr, code], ["", 0]);
    assert.match(stdout, /every message is accounted for/);
  },
);
