import assert from "node:assert/strict";
import { posix, test } from "../support/harness.js";
import { example, printsExactly } from "../support/programs.js";

printsExactly(
  {
    "debugging/hung-service":
      /refresh: waits for readLine.*1,000 like worker-1.*request: waits for Lock held by refresh/s,
  },
  posix("it uses SIGUSR2"),
);

test("example debugging/mistakes", async () => {
  const { stdout, stderr } = await example("debugging/mistakes").ended;
  assert.match(stdout, /poll at examples[\\/]debugging[\\/]mistakes.ts:5:/);
  assert.deepEqual(
    new Set(stderr.match(/ASYNCIO_\w+/g)),
    new Set(["ASYNCIO_CANCEL_SWALLOWED", "ASYNCIO_SLOW_TURN", "ASYNCIO_WAIT_LEFT"]),
  );
});
