import assert from "node:assert/strict";
import {
  CancelledError,
  createTask,
  Event,
  getRunningLoop,
  outsideTask,
  run,
  sleep,
  timeout,
} from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { cancelled, except, foreign, now, onNode, rejects, test } from "../support/harness.js";
import { program } from "../support/programs.js";

test("run gives main's outcome, closes its loop, and is refused inside a task", async () => {
  const listeners = process.listenerCount("SIGINT");
  const loop = await run(async () => {
    await rejects(
      run(() => {}),
      /inside a task/,
    );
    assert.throws(() => getRunningLoop().stop(), /cancel main/);
    return getRunningLoop();
  });
  assert.deepEqual([loop.closed, loop.running], [true, false]);
  await rejects(
    run(() => JSON.parse("{")),
    SyntaxError,
  );
  await rejects(run(Promise.resolve()), /Write run\(\(\) =>/);
  await cancelled(run(() => sleep(Infinity), { signal: AbortSignal.abort() }));
  assert.equal(process.listenerCount("SIGINT"), listeners);
});

test("run cancels and awaits the remaining tasks, and those that their cleanup starts", async () => {
  const log = [];
  await runVirtual(() => {
    createTask(() =>
      sleep(1e6).finally(async () => {
        createTask(() => sleep(1e6).finally(() => log.push(`late ${now()}`)));
        log.push(await createTask(() => sleep(5, "helper")));
      }),
    );
    outsideTask(() =>
      sleep(1e6)
        .catch(() => sleep(1))
        .then(() => log.push("no task")),
    );
  });
  assert.deepEqual(log, ["helper", "late 5", "no task"]);
});

test("after the grace, what is left is reported by name and cancelled for good", async () => {
  const reports = [];
  const end = foreign();
  await runVirtual(
    () => {
      getRunningLoop().setExceptionHandler((_, { message }) => reports.push(message));
      createTask(
        () =>
          sleep(1e6)
            .catch(() => new Event().wait())
            .catch(end.resolve),
        { name: "stubborn" },
      );
    },
    { grace: 200 },
  );
  assert.equal(reports.length, 1);
  assert.match(reports[0], /grace of 200 ms.*stubborn \(cancelled\): waits for Event/s);
  assert.ok((await end.promise) instanceof CancelledError);
});

test("a body left behind does not hold run up, and still gets its cancel", async () => {
  const [gate, end] = [foreign(), foreign()];
  await run(() =>
    timeout(1, () => gate.promise.then(() => sleep(1e6)).catch(end.resolve)).catch(() => {}),
  );
  gate.resolve();
  assert.ok((await end.promise) instanceof CancelledError);
});

test("an unretrieved failure is printed once with its task's name, as run ends or the process exits", async () => {
  const { stderr, code } = await program(`
    const fail = (name) => aio.createTask(() => { throw new Error("boom"); }, { name });
    const held = [fail("on-default-loop")];
    await aio.run(async () => { held.push(fail("in-run")); await aio.sleep(0); });
    console.error("run ended");`).ended;
  assert.deepEqual(stderr.match(/task \S+|run ended/g), [
    "task in-run",
    "run ended",
    "task on-default-loop",
  ]);
  assert.equal(code, 0);
});

test("the default loop keeps the process alive only for a timer that is still wanted", async () => {
  const { stdout, code } = await program(`
    aio.createTask(() => new aio.Event().wait());
    aio.getRunningLoop().callLater(1e9, () => {}).cancel();
    aio.timeout(1e9, () => aio.sleep(5)).then(() => console.log("slept"));`).ended;
  assert.deepEqual([stdout, code], ["slept\n", 0]);
});

test(
  "two tasks that take two locks in opposite order give a DeadlockError that names both",
  except("deno"),
  async () => {
    const { stdout, stderr, code } = await program(`
    const [a, b] = [new aio.Lock(), new aio.Lock()];
    const both = (x, y) => () => x.hold(() => aio.sleep(0).then(() => y.acquire())).finally(() => console.log("cleanup"));
    await aio.run(() => aio.taskGroup((group) => {
      group.createTask(both(a, b), { name: "left" });
      group.createTask(both(b, a), { name: "right" });
    }));`).ended;
    assert.match(
      stderr,
      /DeadlockError.*left \(IN A CYCLE\): waits for Lock held by right.*right \(IN A CYCLE\): waits for Lock held by left/s,
    );
    assert.deepEqual([stdout, code], ["cleanup\ncleanup\n", 1]);
  },
);

test("a foreign promise that can never settle is a deadlock too", except("deno"), async () => {
  const { stderr, code } = await program("await aio.run(() => new Promise(() => {}));").ended;
  assert.match(stderr, /DeadlockError.*main: waits for a promise outside the library/s);
  assert.equal(code, 1);
});

test("importing the package changes no global and adds no listener", onNode, async () => {
  const { stdout } = await program(`
    import { execFileSync } from "node:child_process";
    const probe = \`const look = () => [Object.getOwnPropertyNames(globalThis), process.eventNames().map(String),
      Object.getOwnPropertyNames(Promise.prototype), Error.stackTraceLimit].join();
      const before = look(); require("asyncio-ts"); require("asyncio-ts/testing"); console.log(look() === before)\`;
    process.stdout.write(execFileSync(process.execPath, ["--eval", probe]));`).ended;
  assert.equal(stdout, "true\n");
});
