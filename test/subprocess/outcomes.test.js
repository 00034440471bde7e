import assert from "node:assert/strict";
import {
  CalledProcessError,
  createSubprocessShell,
  Future,
  gather,
  getRunningLoop,
  LimitOverrunError,
  PIPE,
  runProcess,
} from "asyncio-ts";
import { notEmulated, real, rejects, test } from "../support/harness.js";
import { withKoffi } from "../support/processes.js";
import { program } from "../support/programs.js";

real(
  "a death by a real-time signal is no success",
  { ...withKoffi, ...notEmulated("it renumbers these signals") },
  async () => {
    const error = await rejects(
      runProcess("sh", ["-c", "kill -34 $$"], { check: true }),
      CalledProcessError,
    );
    assert.deepEqual([error.returnCode, error.message], [-34, "sh was ended by signal 34."]);
    const commands = ["kill -64 $$", "exit 0", "kill -35 $$", "exit 34", "kill -9 $$"];
    const codes = commands.map(
      (command) => async () => (await createSubprocessShell(command)).wait(),
    );
    assert.deepEqual(await gather(codes), [-64, 0, -35, 34, -9]);
  },
);

test("runProcess keeps nothing of what a child writes as it is stopped", withKoffi, async () => {
  // The child ignores SIGTERM, and ends once it has written 400 MB.
  const { stdout, stderr } = await program(`
    const flood = "trap '' TERM; head -c 200000000 /dev/zero >&2 & head -c 200000000 /dev/zero; wait";
    const before = process.resourceUsage().maxRSS;
    const options = { maxOutput: 1024, grace: Infinity };
    const error = await aio.runProcess("sh", ["-c", flood], options).catch((error) => error);
    console.log(JSON.stringify([error.name, (process.resourceUsage().maxRSS - before) >> 10]));
  `).ended;
  const [name, grownMiB] = JSON.parse(stdout);
  assert.deepEqual([name, stderr], ["LimitOverrunError", ""]);
  assert.ok(grownMiB < 150, `it grew by ${grownMiB} MiB`);
});

real("stop keeps to the maxOutput of communicate", withKoffi, async () => {
  const child = await createSubprocessShell("trap '' TERM; exec yes", { stdout: PIPE });
  await rejects(child.communicate(null, { maxOutput: 1024 }), LimitOverrunError);
  assert.equal(await child.stop({ grace: 300 }), -9);
  const { length } = await child.stdout.read();
  assert.ok(length > 1024 && length < 4 * 2 ** 20, `it held ${length} bytes`);
});

real("a protocol hears that a child has closed its stdin, while it runs", withKoffi, async () => {
  const [lost, over] = [new Future(), new Future()];
  const protocol = {
    pipeConnectionLost: (...args) => lost.done || lost.setResult(args),
    connectionLost: () => over.setResult(),
  };
  const [transport] = await getRunningLoop().subprocessShell(() => protocol, "exec sleep 100 <&-");
  assert.deepEqual([await lost, transport.returnCode], [[0, undefined], null]);
  transport.close();
  await over;
});
