// macOS cannot be run here. This takes the library's branches for it, on this kernel.
import assert from "node:assert/strict";
import { onNode, test } from "../support/harness.js";
import { onLinux } from "../support/processes.js";
import { program } from "../support/programs.js";

test(
  "told that it is on macOS, it refuses what only Linux has, and does the rest",
  { ...onLinux, ...onNode },
  async () => {
    const { stdout, stderr } = await program(`
    Object.defineProperty(process, "platform", { value: "darwin" });
    await aio.run(async () => {
      const loop = aio.getRunningLoop();
      const refusals = [
        () => aio.socketPair(),
        () => loop.addReader(0, () => {}),
        () => aio.startUnixServer(() => {}, "\\0name"),
        () => aio.openUnixConnection("\\0name"),
        () => aio.startServer(() => {}, "127.0.0.1", 0, { reuseAddress: false }),
        () => loop.createDatagramEndpoint(() => ({}), { family: "unix" }),
      ];
      for (const call of refusals) console.log(await (async () => call())().then(String, (error) => /Linux/.test(error.message)));
      const { stdout } = await aio.runProcess("sh", ["-c", "echo a; echo b >&2"], { stderr: aio.STDOUT });
      const stopped = await aio.timeout(50, () => aio.runProcess("sleep", ["60"])).catch((error) => error.name);
      console.log(JSON.stringify(String(stdout)), stopped, await aio.toThread(() => 1));
    });`).ended;
    assert.deepEqual([stdout, stderr], [`${"true\n".repeat(6)}"a\\nb\\n" TimeoutError 1\n`, ""]);
  },
);
