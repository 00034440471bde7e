import assert from "node:assert/strict";
import {
  createTask,
  currentTask,
  ExceptionGroup,
  getRunningLoop,
  InvalidStateError,
  sleep,
  taskGroup,
  timeout,
  TimeoutError,
  waitFor,
} from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { cancelled, foreign, now, rejects, test, virtual } from "../support/harness.js";

const failAfter = (ms, message) => () => sleep(ms).then(() => Promise.reject(new Error(message)));
const messagesOf = (group) => group.errors.map(({ message }) => message);

virtual("a group waits for children and grandchildren, and gives the body's value", async () => {
  let kept;
  const value = await taskGroup((group) => {
    kept = group;
    group.createTask(() => sleep(5).then(() => void group.createTask(() => sleep(5))));
    return "value";
  });
  assert.deepEqual([value, now()], ["value", 10]);
  assert.throws(() => kept.createTask(() => {}), /has ended/);
});

virtual(
  "one child fails while the parent sleeps: the others are cancelled in order, and it is the only error",
  async () => {
    const order = [];
    const error = await rejects(
      taskGroup(async (group) => {
        for (const name of "abc")
          group.createTask(() => sleep(100).finally(() => order.push(name)));
        group.createTask(failAfter(5, "boom"));
        await sleep(100);
      }),
      ExceptionGroup,
    );
    assert.deepEqual(
      [messagesOf(error), order, now(), currentTask().cancelling],
      [["boom"], ["a", "b", "c"], 5, 0],
    );
  },
);

virtual(
  "children of nested groups fail in one turn: catching the inner error does not save the outer body",
  async () => {
    const error = await rejects(
      taskGroup(async (outer) => {
        outer.createTask(failAfter(5, "outer"));
        await taskGroup(async (inner) => {
          inner.createTask(failAfter(5, "inner"));
          await sleep(100);
        }).catch(() => {});
        await sleep(100);
      }),
      ExceptionGroup,
    );
    assert.deepEqual([messagesOf(error), now()], [["outer"], 5]);
  },
);

virtual("an eager child's failure is handled on a later turn", async () => {
  const error = await rejects(
    taskGroup((group) => {
      group.createTask(() => assert.fail("eager"), { eager: true });
      group.createTask(() => sleep(100), { eager: true });
    }),
    ExceptionGroup,
  );
  assert.deepEqual([messagesOf(error), now()], [["eager"], 0]);
});

virtual(
  "cancel() stops the body and the children, also from an eager child, and the group exits normally",
  async () => {
    const value = await taskGroup(async (group) => {
      group.createTask(() => sleep(100));
      group.createTask(() => (group.cancel(), sleep(100)), { eager: true });
      await sleep(100);
    });
    assert.deepEqual([value, now()], [undefined, 0]);
    await sleep(1);
  },
);

virtual("an outer cancel survives cancel()", async () => {
  const task = createTask(() =>
    taskGroup((group) => {
      group.createTask(() => sleep(100).finally(() => sleep(10)));
      return sleep(1).then(() => group.cancel());
    }).then(() => assert.fail("it exited normally")),
  );
  await sleep(5);
  task.cancel();
  await cancelled(task);
  assert.equal(now(), 11);
});

virtual("a signal cancels the group, which throws", async () => {
  const controller = new AbortController();
  createTask(() => sleep(5).then(() => controller.abort("why")));
  const { signal } = controller;
  const error = await cancelled(
    taskGroup((group) => void group.createTask(() => sleep(100)), { signal }),
  );
  assert.deepEqual([error.cause, now()], ["why", 5]);
  await cancelled(taskGroup(() => assert.fail("it ran"), { signal }));
});

virtual("a body in a foreign promise does not keep the children from their cancel", async () => {
  const gate = foreign();
  const task = createTask(() =>
    taskGroup((group) => {
      group.createTask(() => sleep(1e6).finally(gate.resolve));
      return gate.promise;
    }),
  );
  await sleep(1);
  await task.cancelAndWait();
  assert.ok(task.cancelled);
});

virtual("start gives the started value, and the child goes on", async () => {
  await taskGroup(async (group) => {
    const port = await group.start(async (started) => {
      started(await sleep(5, 80));
      await sleep(5);
    });
    assert.deepEqual([port, now()], [80, 5]);
    assert.equal(await group.start((started) => started("at once"), { eager: true }), "at once");
  });
  assert.equal(now(), 10);
});

virtual(
  "a failure before started goes to the caller of start, and one after it to the group",
  async () => {
    const error = await rejects(
      taskGroup(async (group) => {
        await rejects(group.start(failAfter(1, "early")), /early/);
        await rejects(
          group.start(() => {}),
          InvalidStateError,
        );
        await group.start((started) => (started(), failAfter(1, "late")()));
      }),
      ExceptionGroup,
    );
    assert.deepEqual(messagesOf(error), ["late"]);
  },
);

virtual("when start times out, only that child is cancelled", () =>
  taskGroup(async (group) => {
    const sibling = group.createTask(() => sleep(100, "unharmed"));
    const slow = () => sleep(1000).finally(() => sleep(5));
    await rejects(
      timeout(10, () => group.start(slow)),
      TimeoutError,
    );
    await rejects(waitFor(group.start(slow), 10), TimeoutError);
    assert.deepEqual([now(), await sibling], [30, "unharmed"]);
  }),
);

virtual("a body that adds a child before it has had its cancel still ends cancelled", async () => {
  const gate = foreign();
  const task = createTask(() =>
    taskGroup(async (group) => {
      await gate.promise;
      group.createTask(() => assert.fail("it ran"), { eager: true });
    }),
  );
  await sleep(0);
  task.cancel();
  await sleep(0);
  gate.resolve();
  await cancelled(task);
});

virtual("a group that starts after its timeout's grace cancels its children", async () => {
  const [gate, end] = [foreign(), foreign()];
  const late = () => taskGroup((group) => void group.createTask(() => assert.fail("it ran")));
  await rejects(
    timeout(1, () => gate.promise.then(late).catch(end.resolve), { grace: 1 }),
    TimeoutError,
  );
  gate.resolve();
  assert.equal((await end.promise).name, "CancelledError");
});

test("a child's failure is reported even if its group never ends", async () => {
  const reported = [];
  await runVirtual(async () => {
    getRunningLoop().setExceptionHandler((_, { exception }) => reported.push(exception.message));
    const stuck = (group) => (group.createTask(failAfter(0, "boom")), foreign().promise);
    await rejects(
      timeout(5, () => taskGroup(stuck)),
      TimeoutError,
    );
  });
  assert.deepEqual(reported, ["boom"]);
});
