import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { getRunningLoop } from "asyncio-ts";
import { onNode, posix, test } from "../support/harness.js";
import { scratchFolder } from "../support/network.js";
import { program, start } from "../support/programs.js";

async function signalled(source, signal) {
  const running = program(source);
  await running.printed(/ready/);
  running.child.kill(signal);
  return running;
}

const waiting = `(console.log("ready"), aio.sleep(Infinity))`;

for (const name of ["SIGINT", "SIGTERM"]) {
  test(
    `${name} cancels main, and ends the process after cleanup and flushed output`,
    posix("it sends signals"),
    async () => {
      const running = await signalled(
        `
      const main = (ms) => () => aio.sleep(Infinity).finally(() => aio.sleep(ms).then(() => console.log("x".repeat(1e6))));
      void aio.run(main(20));
      await aio.run(() => (console.log("ready"), main(0)()));
      console.log("unreachable");`,
        name,
      );
      const { stdout, stderr, signal } = await running.ended;
      assert.deepEqual([stdout.length, stderr, signal], [6 + 2 * (1e6 + 1), "", name]);
    },
  );
}

test("a main that handles the cancel goes on", posix("it sends signals"), async () => {
  const running = await signalled(
    `console.log(await aio.run(() => ${waiting}.catch((error) => error.message)));`,
    "SIGINT",
  );
  assert.deepEqual(await running.ended, {
    stdout: "ready\nInterrupted by SIGINT\n",
    stderr: "",
    code: 0,
    signal: null,
  });
});

test("a second signal ends the process at once", posix("it sends signals"), async () => {
  const running = await signalled(
    `await aio.run(() => ${waiting}.finally(() => (console.log("cleaning"), aio.sleep(Infinity))));`,
    "SIGINT",
  );
  await running.printed(/cleaning/);
  running.child.kill("SIGTERM");
  assert.equal((await running.ended).signal, "SIGTERM");
});

test("handleSignals: false leaves signals alone", posix("it sends signals"), async () => {
  const running = await signalled(
    `await aio.run(() => ${waiting}.finally(() => console.log("cleanup")), { handleSignals: false });`,
    "SIGINT",
  );
  const { stdout, signal } = await running.ended;
  assert.deepEqual([stdout, signal], ["ready\n", "SIGINT"]);
});

test(
  "a signal handler takes the place of run's, and waiting for it is no deadlock",
  posix("it sends signals"),
  async () => {
    const running = await signalled(
      `await aio.run(async () => {
    const [loop, got] = [aio.getRunningLoop(), new aio.Future()];
    loop.addSignalHandler("SIGTERM", () => console.log("replaced"));
    loop.addSignalHandler("SIGTERM", (value) => got.setResult(value), "handled");
    setImmediate(() => console.log("ready"));
    console.log(await got, loop.removeSignalHandler("SIGTERM"), loop.removeSignalHandler("SIGTERM"));
  });`,
      "SIGTERM",
    );
    const { stdout, code } = await running.ended;
    assert.deepEqual([stdout, code], ["ready\nhandled true false\n", 0]);
  },
);

test("a signal that cannot be caught is refused", () => {
  assert.throws(() => getRunningLoop().addSignalHandler("SIGKILL", () => {}), /can be caught/);
});

test(
  "npm's copy of a signal is not taken for a second one",
  { ...onNode, ...posix("it sends signals") },
  async (context) => {
    const path = `${scratchFolder(context)}/app.mjs`;
    writeFileSync(
      path,
      `import * as aio from "${import.meta.resolve("asyncio-ts")}";
    process.once("SIGINT", () => queueMicrotask(() => process.emit("SIGINT", "SIGINT")));
    await aio.run(() => ${waiting}.finally(() => aio.sleep(1).then(() => console.log("cleaned"))));`,
    );
    for (const [script, expected] of [
      ["node app.mjs", "ready\ncleaned\n"],
      ["node other.mjs", "ready\n"],
    ]) {
      const running = start(process.execPath, [path], {
        env: { ...process.env, npm_lifecycle_script: script },
      });
      await running.printed(/ready/);
      running.child.kill("SIGINT");
      const { stdout, signal } = await running.ended;
      assert.deepEqual([stdout, signal], [expected, "SIGINT"]);
    }
  },
);

const forEver = "setInterval(() => {}, 1000);";
const later = `setTimeout(() => console.log("finished"), 200)`;

for (const [name, setUp, grace, printed] of [
  [
    "a listener's callback runs",
    `process.once("SIGTERM", () => ${later});`,
    Infinity,
    "finished\n",
  ],
  [
    "an async listener finishes, even past the grace",
    `${forEver} process.on("SIGTERM", async () => {
      await new Promise((done) => setTimeout(done, 200));
      console.log("finished");
    });`,
    20,
    "finished\n",
  ],
  [
    "a listener's own run returns",
    `process.on("SIGTERM", async () => {
      await aio.run(() => aio.sleep(200));
      console.log("finished");
    });`,
    Infinity,
    "finished\n",
  ],
  [
    "a listener that only logs has the grace",
    `${forEver} process.on("SIGTERM", () => console.log("heard"));`,
    20,
    "heard\n",
  ],
  [
    "signal-exit is not waited for",
    `${forEver} const exit = await import("signal-exit"); (exit.onExit ?? exit.default)(() => {});`,
    Infinity,
    "",
  ],
]) {
  test(
    `before the process ends, ${name}`,
    { ...onNode, ...posix("it sends signals") },
    async () => {
      const source = `${setUp} await aio.run(() => ${waiting}, { grace: ${grace} });`;
      const { stdout, stderr, signal } = await (await signalled(source, "SIGTERM")).ended;
      assert.deepEqual([stdout, stderr, signal], [`ready\n${printed}`, "", "SIGTERM"]);
    },
  );
}

test("a second signal does not wait for a listener", posix("it sends signals"), async () => {
  const running = await signalled(
    `${forEver} process.on("SIGINT", () => new Promise(() => setTimeout(console.log, 200, "stuck")));
    await aio.run(() => ${waiting});`,
    "SIGINT",
  );
  await running.printed(/stuck/);
  running.child.kill("SIGINT");
  assert.equal((await running.ended).signal, "SIGINT");
});
