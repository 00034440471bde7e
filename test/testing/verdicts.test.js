// The test kit neither hangs on a broken program nor passes it, and does not fail a sound one.
import assert from "node:assert/strict";
import { createTask, Event, gather, Lock, shield, sleep, taskGroup } from "asyncio-ts";
import { cancelEverywhere, explore } from "asyncio-ts/testing";
import { test, warningsOf } from "../support/harness.js";

for (const period of [1000, 0]) {
  test(`a hang beside a task that wakes every ${period} ms fails with its seed and the task tree`, async () => {
    const main = async () => {
      createTask(async () => {
        for (;;) await sleep(period);
      });
      await new Event().wait();
    };
    await assert.rejects(
      explore(main, { maxTurns: 500 }),
      /seed 1\..*\n.*not ended after 500 turns.*\nmain: waits for Event/,
    );
  });
}

test("a loop that swallows its cancel fails with its point", async () => {
  const main = () =>
    taskGroup(async (group) => {
      const state = { done: false };
      group.createTask(async () => {
        while (!state.done) await sleep(10).catch(() => {});
      });
      await sleep(25);
      state.done = true;
    });
  await warningsOf(() =>
    assert.rejects(
      cancelEverywhere(main, { maxTurns: 500 }),
      /at point \d.*\n.*not ended after 500 turns/,
    ),
  );
});

test("the children of a shielded gather are no leak", async () => {
  assert.ok((await cancelEverywhere(() => shield(gather([() => sleep(5), () => sleep(6)])))) > 0);
});

test("a leaked lock is found although the run without a cancel keeps another", async () => {
  const main = async () => {
    const [leaked, kept] = [new Lock(), new Lock()];
    await leaked.acquire();
    await sleep(1);
    leaked.release();
    await kept.acquire();
  };
  await assert.rejects(cancelEverywhere(main), /was not released/);
});

test("a point that the program does not have is refused", async () => {
  await assert.rejects(
    cancelEverywhere(() => sleep(1), { point: 99 }),
    RangeError,
  );
});
