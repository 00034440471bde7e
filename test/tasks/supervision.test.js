import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import {
  coroutine,
  createTask,
  ExceptionGroup,
  formatTaskTree,
  getCoroutineState,
  sleep,
  taskGroup,
  waitFor,
  TimeoutError,
} from "asyncio-ts";
import { cancelEverywhere, explore } from "asyncio-ts/testing";
import { cancelled, now, rejects, test, virtual } from "../support/harness.js";

const failAfter = (ms, message) => () => sleep(ms).then(() => assert.fail(message));

virtual("children beyond the limit start in order as places come free", async () => {
  const starts = [];
  const job = (id) => async () => (starts.push(`${id}@${now()}`), sleep(10, id));
  const tasks = await taskGroup(
    async (group) => {
      const made = [0, 1, 2, 3].map((id) => group.createTask(job(id)));
      made.push(group.createTask(coroutine(job(4))(), { eager: true, name: "last" }));
      await sleep(1);
      assert.match(formatTaskTree(), /last.*its turn in a task group with a limit of 2/);
      return made;
    },
    { limit: 2 },
  );
  assert.deepEqual(starts, ["0@0", "1@0", "2@10", "3@10", "4@20"]);
  assert.deepEqual(
    tasks.map((task) => task.result()),
    [0, 1, 2, 3, 4],
  );
});

virtual("a child that is cancelled in line never runs, and frees no place", async () => {
  const lazy = coroutine(assert.fail)();
  await taskGroup(
    (group) => {
      group.createTask(() => sleep(10));
      group.createTask(lazy).cancel();
      group.createTask(assert.fail, { signal: AbortSignal.abort() });
      group.createTask(() => assert.equal(now(), 10));
    },
    { limit: 1 },
  );
  assert.equal(getCoroutineState(lazy), "closed");
});

virtual("a failure keeps the children in line from starting", async () => {
  let started = false;
  const body = (group) => {
    group.createTask(failAfter(1, "first"));
    group.createTask(() => (started = true));
  };
  await rejects(taskGroup(body, { limit: 1 }), /1 failure/);
  await rejects(taskGroup(body, { limit: 1, onError: assert.ifError }), /1 failure/);
  assert.equal(started, false);
});

virtual("producers get room in turn, and one that gives up or passes loses none", async () => {
  const log = [];
  await taskGroup(
    async (group) => {
      const produce = async (name) => {
        for (let count = 0; count < 2; count++) {
          await group.waitForRoom();
          log.push(`${name}@${now()}`);
          group.createTask(() => sleep(10));
        }
      };
      group.createTask(() => sleep(10));
      const others = [
        () => rejects(waitFor(group.waitForRoom(), 5), TimeoutError),
        () => group.waitForRoom(),
        () => produce("a"),
        () => produce("b"),
      ].map((work) => createTask(work));
      await sleep(1);
      assert.match(formatTaskTree(), /waits for room in a task group with a limit of 1/);
      for (const task of others) await task;
    },
    { limit: 1 },
  );
  assert.deepEqual(log, ["a@10", "b@20", "a@30", "b@40"]);
  await taskGroup((group) => group.waitForRoom());
});

virtual(
  "onError gets each failure at once, in the caller's context, and the rest go on",
  async () => {
    const [log, storage] = [[], new AsyncLocalStorage()];
    const onError = async (error, task) => {
      log.push(`${task.name}: ${error.message} at ${now()} for ${storage.getStore()}`);
      await sleep(20);
    };
    const body = async (group) => {
      group.createTask(failAfter(1, "broke"), { name: "a" });
      group.createTask(() => sleep(5).then(() => log.push("went on")));
      await rejects(group.start(failAfter(2, "for start")), /for start/);
      assert.match(formatTaskTree(), /onError of a/);
      return "result";
    };
    assert.equal(await storage.run("me", () => taskGroup(body, { onError })), "result");
    assert.deepEqual([log, now()], [["a: broke at 1 for me", "went on"], 21]);
  },
);

virtual("onError can restart a child, or stop the group by throwing", async () => {
  let [supervisor, runs] = [undefined, 0];
  const start = () => supervisor.createTask(failAfter(1, `run ${++runs}`));
  const onError = (error) => {
    if (runs === 3) throw error;
    start();
  };
  const body = (group) => ((supervisor = group), start(), sleep(100));
  const { errors } = await rejects(taskGroup(body, { limit: 1, onError }), ExceptionGroup);
  assert.deepEqual([errors.map(({ message }) => message), now()], [["run 3"], 3]);
});

virtual("a failure in cleanup goes to onError, and the cancel still comes out", async () => {
  const seen = [];
  const onError = (error) => sleep(1).then(() => seen.push(error.message));
  const body = (group) => void group.createTask(() => sleep(9).finally(failAfter(1, "cleanup")));
  const task = createTask(() => taskGroup(body, { onError }));
  await sleep(1);
  task.cancel();
  await cancelled(task);
  assert.deepEqual(seen, ["cleanup"]);
});

virtual("a limited group names a bad argument, which takes no place", async () => {
  assert.throws(() => taskGroup(() => {}, { limit: 0 }), /taskGroup\(\): limit must be/);
  assert.throws(() => taskGroup(() => {}, { onError: 1 }), /taskGroup\(\): onError must be/);
  const body = (group) => {
    for (let count = 0; count < 2; count++) {
      assert.throws(() => group.createTask(42), /needs a function/);
      assert.throws(() => group.createTask(() => {}, 1), /options must be/);
      assert.throws(() => group.createTask(() => {}, { name: 1 }), /name must be/);
      group.createTask(() => sleep(1));
    }
  };
  await taskGroup(body, { limit: 1 });
  assert.equal(now(), 2);
});

async function supervised() {
  let [running, most, failed, handled] = [0, 0, 0, 0];
  const job = (id) => async () => {
    most = Math.max(most, ++running);
    await sleep(1).finally(() => running--);
    if (id % 2 === 1) throw new Error(`failure ${++failed}`);
  };
  const body = async (group) => {
    for (const id of [0, 1, 2]) group.createTask(job(id));
    for (const id of [3, 4, 5]) {
      await group.waitForRoom();
      group.createTask(job(id));
    }
  };
  try {
    await taskGroup(body, { limit: 2, onError: () => (handled++, sleep(1)) });
    assert.deepEqual([most, failed], [2, 3]);
  } finally {
    assert.deepEqual([running, handled, most <= 2], [0, failed, true]);
  }
}

test("a cancel at any point keeps to the limit and loses no failure", () =>
  cancelEverywhere(supervised));
test("so does any order of turns", () => explore(supervised, { seed: 1 }));
