import assert from "node:assert/strict";
import { inspect } from "node:util";
import {
  CancelledError,
  createTask,
  ExceptionGroup,
  Future,
  InvalidStateError,
  isFuture,
  rethrowIfCancelled,
  sleep,
  TimeoutError,
} from "asyncio-ts";
import { cancelled, collectUntil, except, rejects, test, virtual } from "../support/harness.js";

virtual("a Future gives its result to every waiter, and is set once", async () => {
  const future = new Future();
  const waiters = [createTask(() => future), createTask(async () => (await future) + 1)];
  assert.throws(() => future.result(), InvalidStateError);
  await sleep(1);
  future.setResult(1);
  assert.deepEqual([await waiters[0], await waiters[1], future.exception()], [1, 2, undefined]);
  assert.throws(() => future.setException(new Error()), /finished result=1/);
  assert.equal(future.cancel(), false);
});

virtual("catch and finally work as on a promise", async () => {
  const future = new Future();
  future.setException(new RangeError("bad"));
  let ran = false;
  assert.equal(await future.catch((error) => error.message), "bad");
  await rejects(
    future.finally(() => (ran = true)),
    RangeError,
  );
  assert.ok(ran);
});

virtual("a cancel carries its message", async () => {
  const future = new Future();
  future.cancel("no longer needed");
  assert.equal((await cancelled(future)).message, "no longer needed");
  assert.throws(() => future.exception(), CancelledError);
});

virtual("done callbacks run on a later turn, in order, and can be removed", async ({ reports }) => {
  const future = new Future();
  const calls = [];
  const removed = () => calls.push("removed");
  future.addDoneCallback(removed);
  future.addDoneCallback(() => assert.fail("first"));
  future.addDoneCallback((done) => calls.push(done.result()));
  future.addDoneCallback(removed);
  assert.equal(future.removeDoneCallback(removed), 2);
  future.setResult("second");
  assert.deepEqual(calls, []);
  await sleep(0);
  assert.deepEqual(calls, ["second"]);
  assert.equal(reports.pop().exception.message, "first");
});

virtual(
  "a failure that nobody retrieves is reported once, when the task is collected",
  except("deno"),
  async ({ reports }) => {
    createTask(() => JSON.parse("{"), { name: "parser" });
    await sleep(1);
    await collectUntil(() => reports.length > 0);
    assert.match(reports.pop().message, /task parser/);
  },
);

virtual("a Task is a Future without setters, and both print their state", async () => {
  const task = createTask(() => 7, { name: "seven" });
  assert.ok(task instanceof Future && isFuture(task) && !("setResult" in task));
  assert.ok(!isFuture(Promise.resolve()));
  assert.equal(inspect([task, new Future()]), "[ <Task seven pending>, <Future pending> ]");
  await task;
  assert.equal(inspect(task), "<Task seven finished result=7>");
});

test("an ExceptionGroup splits by class, list or predicate, and keeps its nesting", () => {
  const [a, b, c] = [new TimeoutError("a"), new RangeError("b"), new TimeoutError("c")];
  const group = new ExceptionGroup([a, new ExceptionGroup([b, c], "inner")], "outer");
  const [timeouts, rest] = group.split(TimeoutError);
  assert.ok(timeouts instanceof AggregateError);
  assert.deepEqual(
    [timeouts.errors[0], timeouts.errors[1].errors, rest.errors[0].errors],
    [a, [c], [b]],
  );
  assert.equal(group.split([TimeoutError, RangeError])[1], undefined);
  assert.equal(
    group.subgroup((error) => error.message === "z"),
    undefined,
  );
  assert.throws(() => group.split("TimeoutError"), /condition must be an error class/);
});

test("rethrowIfCancelled lets only a cancel through", () => {
  rethrowIfCancelled(new TimeoutError());
  assert.throws(() => rethrowIfCancelled(new CancelledError()), CancelledError);
});
