import assert from "node:assert/strict";
import { getRunningLoop } from "asyncio-ts";
import { onWindows, test } from "../support/harness.js";
import { untilEnded } from "../support/processes.js";
import { program } from "../support/programs.js";
import {
  CONSOLE_CLOSED,
  CTRL_BREAK,
  CTRL_C,
  ENDED_FROM_CONSOLE,
  sendConsoleEvent,
} from "./support.js";

const waiting = `(console.log("ready"), aio.sleep(Infinity))`;

async function signalled(source, event) {
  const running = program(source);
  await running.printed(/ready/);
  sendConsoleEvent(running.child, event);
  return running;
}

test(
  "Ctrl-C cancels main, and ends the process as Windows does, after cleanup",
  onWindows,
  async () => {
    const running = await signalled(
      `await aio.run(() => ${waiting}.finally(() => aio.sleep(1).then(() => console.log("x".repeat(1e6)))));
    console.log("unreachable");`,
      CTRL_C,
    );
    const { stdout, stderr, code } = await running.ended;
    assert.deepEqual([stdout.length, stderr, code], [6 + 1e6 + 1, "", ENDED_FROM_CONSOLE]);
  },
);

test("a main that handles Ctrl-C goes on", onWindows, async () => {
  const source = `console.log(await aio.run(() => ${waiting}.catch((error) => error.message)));`;
  const { stdout, code } = await (await signalled(source, CTRL_C)).ended;
  assert.deepEqual([stdout, code], ["ready\nInterrupted by SIGINT\n", 0]);
});

test("a second Ctrl-C ends the process at once", onWindows, async () => {
  const running = await signalled(
    `await aio.run(() => ${waiting}.finally(() => (console.log("cleaning"), aio.sleep(Infinity))));`,
    CTRL_C,
  );
  await running.printed(/cleaning/);
  sendConsoleEvent(running.child, CTRL_C);
  assert.equal((await running.ended).code, ENDED_FROM_CONSOLE);
});

for (const [name, event] of Object.entries({ SIGHUP: CONSOLE_CLOSED, SIGBREAK: CTRL_BREAK })) {
  test(`${name} ends the process and its child, with no error`, onWindows, async () => {
    const running = await signalled(
      `const child = await aio.createSubprocessExec(process.execPath, ["-e", "setTimeout(() => {}, 120_000)"]);
      console.log(String(child.pid), "ready");
      await child.wait();`,
      event,
    );
    const { stdout, stderr, code } = await running.ended;
    assert.deepEqual([stderr, code], ["", ENDED_FROM_CONSOLE]);
    await untilEnded(parseInt(stdout));
  });
}

test(
  "the error for SIGUSR2 offers SIGBREAK, on which dumpOn prints the tree",
  onWindows,
  async () => {
    assert.throws(
      () => getRunningLoop().addSignalHandler("SIGUSR2", () => {}),
      /such as "SIGBREAK"/,
    );
    const running = await signalled(
      `await aio.run(() => ${waiting}, { dumpOn: "SIGBREAK" });`,
      CTRL_BREAK,
    );
    await running.printed(/sleep\(Infinity\)/);
    sendConsoleEvent(running.child, CTRL_C);
    assert.equal((await running.ended).code, ENDED_FROM_CONSOLE);
  },
);
