import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { getEventListeners } from "node:events";
import {
  allTasks,
  ContextVar,
  createTask,
  currentTask,
  DeadlockError,
  Event,
  gather,
  getRunningLoop,
  sleep,
  timeout,
} from "asyncio-ts";
import { cancelled, foreign, rejects, test, virtual } from "../support/harness.js";

virtual("a task starts on a later turn, unless it is eager", async () => {
  const order = [];
  const tasks = [
    createTask(() => order.push("lazy")),
    createTask(() => order.push("eager"), { eager: true }),
  ];
  order.push("creator");
  assert.equal(currentTask().name, "main");
  await gather(tasks);
  assert.deepEqual(order, ["eager", "creator", "lazy"]);
});

virtual("a task runs alone until it really suspends, however deep its calls", async () => {
  const order = [];
  const deep = async (depth) => (depth === 0 ? undefined : await deep(depth - 1));
  await gather(
    ["a", "b"].map((name) => async () => {
      order.push(`${name}1`);
      await deep(50);
      order.push(`${name}2`);
    }),
  );
  assert.deepEqual(order, ["a1", "a2", "b1", "b2"]);
});

test("createTask refuses a promise and shows the right call", () => {
  assert.throws(() => createTask(Promise.resolve()), {
    name: "TypeError",
    message: /Write createTask\(\(\) => download\(url\)\)/,
  });
  assert.throws(() => createTask(() => {}, { nmae: "x" }), /no option "nmae"/);
  assert.throws(
    () => createTask(() => {}, { signal: {} }),
    /signal must be an AbortSignal, but got \{\}/,
  );
});

virtual("currentTask and allTasks follow the tasks that are alive", async () => {
  const task = createTask(() => timeout(5, () => ({ self: currentTask() })));
  task.name = "renamed";
  assert.deepEqual(
    [...allTasks()].map(({ name }) => name),
    ["main", "renamed"],
  );
  assert.equal((await task).self, task);
});

virtual("a task that awaits itself gets an error", () => rejects(currentTask(), DeadlockError));

virtual("a signal cancels its tasks, and its listener goes with them", async () => {
  const controller = new AbortController();
  const { signal } = controller;
  await gather(Array.from({ length: 20 }, () => createTask(() => sleep(1), { signal })));
  assert.equal(getEventListeners(signal, "abort").length, 0);
  const task = createTask(() => sleep(100), { signal });
  await sleep(1);
  controller.abort("why");
  assert.equal((await cancelled(task)).cause, "why");
  await cancelled(createTask(() => assert.fail("it started"), { signal }));
});

virtual("tasks and callbacks see the async context of their creator", async () => {
  const storage = new AsyncLocalStorage();
  const variable = new ContextVar("variable", { default: "unset" });
  const seen = [];
  const look = () => void seen.push(`${storage.getStore()} ${variable.get()}`);
  const within = (value, fn) => storage.run(value, () => variable.run(value, fn));
  const task = within("task", () => createTask(look));
  within("soon", () => getRunningLoop().callSoon(look));
  within("done", () => task.addDoneCallback(look));
  within("later", () => getRunningLoop().callLater(1, look));
  await sleep(2);
  look();
  assert.deepEqual(seen, ["task task", "soon soon", "done done", "later later", "undefined unset"]);
});

virtual(
  "code that inherits an ended scope belongs to the nearest live one, or to no task",
  async () => {
    const gate = foreign();
    const inherit = () => ({ later: gate.promise.then(() => currentTask()?.name) });
    const fromTimeout = await timeout(5, inherit);
    const fromTask = await createTask(inherit);
    gate.resolve();
    assert.deepEqual([await fromTimeout.later, await fromTask.later], ["main", undefined]);
  },
);

virtual("a wait that outlives its task still completes", async () => {
  const event = new Event();
  const { waiting } = await createTask(() => ({ waiting: event.wait() }));
  event.set();
  assert.equal(await waiting, true);
});

test("outside run, calls use the default loop", async () => {
  assert.equal(currentTask(), undefined);
  assert.ok(getRunningLoop().running);
  assert.equal(await timeout(60_000, () => createTask(() => sleep(0, "done"))), "done");
});
