import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { truncateSync, writeFileSync } from "node:fs";
import { onNode, posix, test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { example, printsExactly } from "../support/programs.js";

printsExactly(
  {
    "executors/ticking": /^(tick\n)+the thread is done\n$/,
    "executors/call-back": /^asking for tea\nasking for coffee\ntotal: 9\n$/,
  },
  onNode,
);

test(
  "example executors/hash-folder hashes files, and stops in the middle of one on Ctrl-C",
  posix("it sends signals"),
  async (context) => {
    const folder = scratchFolder(context);
    writeFileSync(`${folder}/a`, "text");
    const line = `${createHash("sha256").update("text").digest("hex")}  ${folder}/a\n`;
    assert.equal((await example("executors/hash-folder", [folder]).ended).stdout, line);

    // A sparse file: it takes no room, and minutes to hash.
    writeFileSync(`${folder}/b`, "");
    truncateSync(`${folder}/b`, 2 ** 39);
    const { child, printed, ended } = example("executors/hash-folder", [folder]);
    await printed(/1 of 2/);
    child.kill("SIGINT");
    assert.deepEqual(await ended, {
      stdout: line,
      stderr: "1 of 2\rHashed 1 of 2 files.\n",
      code: null,
      signal: "SIGINT",
    });
  },
);
