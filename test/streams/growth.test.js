import assert from "node:assert/strict";
import { constants } from "node:buffer";
import { startServer, StreamReader } from "asyncio-ts";
import { notEmulated, onNode, real, rejects, test } from "../support/harness.js";
import { connected, echo, HOST } from "../support/network.js";
import { start } from "../support/programs.js";

// In a process of its own, since the test runner keeps a record of each promise.
for (const kind of ["reads", "writes", "connections"]) {
  test(
    `${kind}, completed and cancelled, keep nothing`,
    { ...onNode, ...notEmulated("too many rounds") },
    async () => {
      const args = ["--expose-gc", "test/streams/rounds.js", kind];
      const { stdout, stderr } = await start(process.execPath, args).ended;
      assert.equal(stderr, "");
      assert.ok(JSON.parse(stdout) < 500_000, `${stdout.trim()} bytes were kept`);
    },
  );
}

real("sizes that can never be met are refused at once", async () => {
  assert.throws(() => new StreamReader().readExactly(constants.MAX_LENGTH + 1), RangeError);
  await rejects(() => startServer(echo, HOST, 0, { backlog: 2 ** 31 }), /backlog/);
});

real("a read that runs out of memory fails, and the process lives", onNode, async ({ context }) => {
  const [[reader], [, farWriter]] = await connected();
  const data = Buffer.alloc(4e6);
  const allocate = Buffer.allocUnsafe.bind(Buffer);
  context.mock.method(Buffer, "allocUnsafe", (size) => {
    if (size > 1e6) throw new RangeError("Array buffer allocation failed");
    return allocate(size);
  });
  farWriter.write(data);
  await rejects(reader.read(), /Read in pieces/);
  farWriter.abort();
});
