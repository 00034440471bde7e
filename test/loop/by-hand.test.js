// The ways in which programs that use no `run` start and stop a loop.
import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { onNode, posix, real, rejects, test, virtual, warningsOf } from "../support/harness.js";
import { program } from "../support/programs.js";

async function prints(source, expected) {
  const { stdout, stderr, code } = await program(source).ended;
  assert.deepEqual([stdout, stderr, code], [expected, "", 0]);
}

test("the default loop runs work to completion, again and again, and can then be closed", () =>
  prints(
    `const loop = aio.getEventLoop();
    console.log(await loop.runUntilComplete(() => aio.sleep(1, "one")));
    console.log(await loop.runUntilComplete(aio.gather([aio.sleep(1, "two")])).then(String));
    await loop.runUntilComplete(() => loop.runForever()).catch((error) => console.log(error.name));
    loop.createTask(() => aio.sleep(1e6));
    loop.close();
    console.log(loop.closed, aio.getEventLoop() === loop, await aio.sleep(1, "still works"));`,
    "one\ntwo\nInvalidStateError\ntrue false still works\n",
  ));

test("the default loop runs until it is stopped, and its tasks then hold nothing up", () =>
  prints(
    `const loop = aio.getEventLoop();
    const task = loop.createTask(async () => { for (;;) await aio.sleep(1); });
    loop.callLater(5, () => loop.stop());
    await loop.runForever();
    console.log(loop.running, aio.allTasks(loop).has(task), aio.allTasks().size);`,
    "false true 0\n",
  ));

for (const make of ["getEventLoop", "newEventLoop"]) {
  const start = (afterwards) =>
    program(`const loop = aio.${make}();
      loop.addSignalHandler("SIGTERM", () => loop.stop());
      loop.callSoon(console.log, "ready");
      await loop.runForever();
      console.log("stopped"); ${afterwards}`);

  test(
    `a signal handler stops the loop of ${make}, and the program ends with no close`,
    { ...onNode, ...posix("it sends signals") },
    async () => {
      const { child, printed, ended } = start("");
      await printed(/ready/);
      child.kill();
      assert.deepEqual([(await ended).stdout, (await ended).code], ["ready\nstopped\n", 0]);
    },
  );

  test(
    `the stopped loop of ${make} swallows no signal`,
    { ...onNode, ...posix("it sends signals") },
    async () => {
      const { child, printed, ended } = start("setInterval(() => {}, 1000)");
      for (const stage of [/ready/, /stopped/]) await printed(stage).then(() => child.kill());
      assert.equal((await ended).signal, "SIGTERM");
    },
  );
}

test("after setEventLoop, futures that are made outside a task belong to that loop", async () => {
  const loop = aio.newEventLoop();
  aio.setEventLoop(loop);
  const where = () => aio.getRunningLoop() === loop;
  const made = [aio.gather([where]), aio.ensureFuture(where), aio.shield(where), new aio.Future()];
  aio.setEventLoop(null);
  assert.deepEqual(
    made.map((future) => future.loop === loop),
    [true, true, true, true],
  );
  assert.deepEqual([aio.allTasks(loop).size, aio.allTasks().size], [3, 0]);
  assert.throws(() => aio.allTasks({}), /allTasks\(\): loop must be an EventLoop/);
  assert.deepEqual(await loop.runUntilComplete(aio.gather(made.slice(0, 3))), [[true], true, true]);
  loop.close();
});

virtual("wait starts functions and coroutines as tasks", async () => {
  const slow = aio.coroutine((ms) => aio.sleep(ms, ms));
  const { done, pending } = await aio.wait([slow(1), slow(9), () => 0], { timeout: 5 });
  assert.deepEqual(
    [...done].map((task) => task.result()),
    [1, 0],
  );
  assert.equal(await [...pending][0], 9);
  assert.throws(() => aio.wait([assert.fail, 1]), /each of futures/);
});

real(
  "shutdownDefaultExecutor warns and returns after its timeout, and the job goes on",
  async () => {
    const gate = new Int32Array(new SharedArrayBuffer(4));
    const job = aio.toThread((shared) => (Atomics.wait(shared, 0, 0), "finished"), gate);
    const loop = aio.getRunningLoop();
    const warnings = await warningsOf(() => loop.shutdownDefaultExecutor({ timeout: 1 }));
    assert.deepEqual(
      warnings.map(({ code }) => code),
      ["ASYNCIO_EXECUTOR_BUSY"],
    );
    await rejects(() => aio.toThread(() => {}), aio.InvalidStateError);
    Atomics.store(gate, 0, 1);
    Atomics.notify(gate, 0);
    assert.equal(await job, "finished");
    await loop.shutdownDefaultExecutor();
    await aio.wait([...aio.allTasks()].filter((task) => task !== aio.currentTask()).concat(job));
  },
);
