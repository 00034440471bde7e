import assert from "node:assert/strict";
import {
  createTask,
  currentTask,
  getEventLoop,
  getRunningLoop,
  newEventLoop,
  setEventLoop,
  sleep,
  Task,
} from "asyncio-ts";
import { cancelled, now, rejects, test, virtual } from "../support/harness.js";

test("a new loop runs only when told to, and can be run again", async () => {
  const loop = newEventLoop();
  const task = loop.createTask(() => sleep(1, getRunningLoop()));
  await sleep(0);
  assert.deepEqual([task.done, loop.running], [false, false]);
  assert.equal(await loop.runUntilComplete(task), loop);
  assert.equal(await loop.runUntilComplete(() => loop.running), true);
  const parked = loop.createTask(() => sleep(Infinity));
  loop.callSoon(() => loop.stop());
  await rejects(loop.runUntilComplete(parked), /stopped before/);
  loop.close();
  await cancelled(parked);
  assert.throws(() => loop.callSoon(() => {}), /closed/);
});

test("stop lets the ready callbacks run, and keeps later ones for the next run", async () => {
  const loop = newEventLoop();
  const calls = [];
  loop.callSoon(() => {
    loop.stop();
    loop.callSoon(() => calls.push("next run"));
    assert.throws(() => loop.close(), /running/);
  });
  loop.callSoon(() => calls.push("same batch"));
  await loop.runForever();
  assert.deepEqual(calls, ["same batch"]);
  loop.stop();
  await loop.runForever();
  assert.deepEqual(calls, ["same batch", "next run"]);
  loop.close();
});

test("setEventLoop chooses what getEventLoop gives, and the default loop is not closed by chance", async () => {
  const loop = newEventLoop();
  setEventLoop(loop);
  assert.deepEqual([getEventLoop() === loop, getRunningLoop() === loop], [true, false]);
  setEventLoop(null);
  loop.close();
  assert.throws(() => getEventLoop().close(), /default loop/);
});

virtual("callbacks get their arguments, run in no task, and can be cancelled", async () => {
  const loop = getRunningLoop();
  const calls = [];
  const note = (name) => calls.push([name, now(), currentTask()]);
  const handles = [
    loop.callAt(7, note, "at"),
    loop.callLater(3, note, "later"),
    loop.callSoon(note, "soon"),
  ];
  const dropped = loop.callSoon(note, "dropped");
  dropped.cancel();
  await sleep(10);
  assert.deepEqual(calls, [
    ["soon", 0, undefined],
    ["later", 3, undefined],
    ["at", 7, undefined],
  ]);
  assert.deepEqual([handles[1].when, handles[1].cancelled, dropped.cancelled], [3, false, true]);
});

virtual(
  "the failure of a callback, thrown or rejected, goes to the exception handler",
  async ({ reports }) => {
    const loop = getRunningLoop();
    loop.callSoon(() => assert.fail("thrown"));
    loop.callSoon(async () => assert.fail("rejected"));
    await sleep(1);
    loop.callExceptionHandler({ message: "mine", exception: new Error("called") });
    assert.deepEqual(
      reports.splice(0).map(({ exception }) => exception.message),
      ["thrown", "rejected", "called"],
    );
  },
);

virtual("a task factory makes the loop's tasks", async () => {
  class Eager extends Task {}
  getRunningLoop().setTaskFactory(
    (_, work, options) => new Eager(work, { ...options, eager: true }),
  );
  const task = createTask(() => "now", { name: "made" });
  assert.deepEqual([task instanceof Eager, task.name, task.result()], [true, "made", "now"]);
});
