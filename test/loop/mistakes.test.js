import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { cancelled, foreign, onNode, posix, rejects, test, virtual } from "../support/harness.js";
import { program } from "../support/programs.js";

virtual("one Future in place of a list is refused, with the right call", () => {
  const coroutine = aio.coroutine(async () => {})();
  for (const work of [new aio.Future(), coroutine, Promise.resolve([])]) {
    for (const name of ["wait", "gather", "all", "race", "asCompleted", "map"]) {
      assert.throws(
        () => Reflect.get(aio, name)(work),
        new RegExp(`must be a list[^]*Write ${name}\\(\\[work\\]\\)`),
      );
    }
  }
  coroutine.close();
});

test("the exception handler is told which task, future or handle failed", async () => {
  const reports = [];
  const made = await runVirtual(async () => {
    const loop = aio.getRunningLoop();
    loop.setExceptionHandler((_, context) => reports.push(context));
    const [future, gate] = [new aio.Future(), foreign()];
    const handle = loop.callSoon(assert.fail);
    await rejects(
      aio.timeout(1, () => gate.promise),
      aio.TimeoutError,
    );
    gate.reject(new Error("left behind"));
    future.setException(new Error("future"));
    const task = aio.createTask(assert.fail);
    await aio.sleep(1);
    return { handle, future, task, main: aio.currentTask() };
  });
  assert.equal(reports.length, 4);
  assert.equal(reports[0].handle, made.handle);
  assert.equal(reports[1].task, made.main);
  assert.equal(reports[2].future, made.future);
  assert.ok(reports[3].task === made.task && reports[3].future === made.task);
});

for (const [name, pause] of Object.entries({
  "at once": () => {},
  "after a wait": () => aio.sleep(1),
})) {
  for (const consume of [0, 1, 5]) {
    virtual(
      `map lets its source's cleanup finish: items ${name}, break after ${consume} ms`,
      async () => {
        let cleaned = false;
        async function* rows() {
          try {
            for (;;) yield await pause();
          } finally {
            cleaned = await aio.sleep(3, true);
          }
        }
        for await (const _ of aio.map(rows(), () => aio.sleep(1), { concurrency: 2 })) {
          if (consume > 0) await aio.sleep(consume);
          break;
        }
        assert.ok(cleaned);
      },
    );
  }
}

const TIMED = {
  run: "aio.run(stuck, { signal: AbortSignal.timeout(50) })",
  createTask: "aio.run(() => aio.createTask(stuck, { signal: AbortSignal.timeout(50) }))",
  "AbortSignal.any":
    "aio.run(() => aio.taskGroup(stuck, { signal: AbortSignal.any([AbortSignal.timeout(50)]) }))",
};
for (const [name, call] of Object.entries(TIMED)) {
  test(`a timed signal given to ${name} is waited for, and is no deadlock`, onNode, async () => {
    const { stdout } = await program(`const stuck = () => new aio.Event().wait();
      await ${call}.catch((error) => console.log(error.name));
      await aio.run(stuck, { signal: new AbortController().signal }).catch((error) => console.log(error.name));`)
      .ended;
    assert.equal(stdout, "CancelledError\nDeadlockError\n");
  });
}

test("so it is under virtual time", onNode, () =>
  cancelled(
    runVirtual(() => new aio.Event().wait(), { signal: AbortSignal.timeout(30), deadlockAfter: 0 }),
  ),
);

const LAST_STRETCH = {
  "main's last stretch": "await aio.run(async () => { await io(); signalled() })",
  "the cleanup of run":
    "await aio.run(async () => { aio.createTask(() => aio.sleep(1e6).finally(async () => { await io(); signalled() })); await aio.sleep(0) })",
  "the removal of its handler":
    'const loop = aio.getRunningLoop(); loop.addSignalHandler("SIGTERM", () => {}); await io(); signalled(); loop.removeSignalHandler("SIGTERM")',
  "the stretch after a child's end":
    'await aio.runProcess("true", [], { stdout: "inherit", stderr: "inherit" }); signalled()',
};
for (const [name, code] of Object.entries(LAST_STRETCH)) {
  test(
    `a SIGTERM during ${name} ends the process`,
    { ...onNode, ...posix("it sends signals") },
    async () => {
      const { signal } = await program(`import { stat } from "node:fs/promises";
      const io = () => stat(".");
      const signalled = () => process.kill(process.pid, "SIGTERM");
      ${code};`).ended;
      assert.equal(signal, "SIGTERM");
    },
  );
}
