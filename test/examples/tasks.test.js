import assert from "node:assert/strict";
import { except, posix, test } from "../support/harness.js";
import { example, printsExactly } from "../support/programs.js";

printsExactly({
  "tasks/hello": /^Hello \.\.\.\n\.\.\. world!\n$/,
  "tasks/concurrent-sleeps": /^slow\nquick\nsequential: \d+ ms\nquick\nslow\nconcurrent: \d+ ms\n$/,
  "tasks/factorials": /^A.*2\nB.*2\nC.*2\nB.*3\nC.*3\nC.*4\n\[ 2, 6, 24 \]\n$/,
  "tasks/timeout": /^Timed out after 100 ms\n$/,
  "tasks/cancel": /^working\ncleaned up\ncancelled: true\n$/,
  "tasks/producers-consumers": /^total: 55\n$/,
  "tasks/repeating-callback": /^tick 1\ntick 2\ntick 3\n$/,
});

test("example tasks/signal-handlers", posix("it sends signals"), async () => {
  const { child, printed, ended } = example("tasks/signal-handlers");
  await printed(/try/);
  child.kill("SIGHUP");
  await printed(/reloading/);
  child.kill("SIGTERM");
  const { stdout, code } = await ended;
  assert.deepEqual([stdout.endsWith("stopping\n"), code], [true, 0]);
});

test("the link checker reports each kind of broken page on its own site", async () => {
  const { stdout, stderr, code } = await example("link-checker/main", ["--timeout", "2000"]).ended;
  assert.deepEqual(stdout.match(/\/[a-z-]+(?=: )/g), [
    "/error",
    "/hangs",
    "/missing",
    "/reset",
    "/stalls-midway",
  ]);
  assert.match(stdout, /hangs: Timed out.*Done: 48 of 48 checked, 5 broken/s);
  assert.match(stderr, /^(\d+ of \d+ checked, \d broken\n)+$/);
  assert.equal(code, 0);
});

test(
  "the link checker reports what it has, and ends by the signal, on Ctrl-C",
  { ...except("deno"), ...posix("it sends signals") },
  async () => {
    const { child, printed, ended } = example("link-checker/main", ["--timeout", "100000"]);
    await printed(/46 of 48/);
    child.kill("SIGINT");
    const { stdout, signal } = await ended;
    assert.match(stdout, /Stopped early: 46 of 48 checked, 3 broken/);
    assert.equal(signal, "SIGINT");
  },
);

test("the link checker names a bad argument", async () => {
  const { stderr, code } = await example("link-checker/main", ["example.org"]).ended;
  assert.deepEqual(
    [stderr.split("\n")[0], code],
    ['"example.org" is not an http:// or https:// URL.', 2],
  );
});
