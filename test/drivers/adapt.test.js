// What a cancel does to each kind of statement, with a driver that only takes notes.
import assert from "node:assert/strict";
import { adaptDriver, createTask, currentTask, sleep } from "asyncio-ts";
import { foreign, real, test } from "../support/harness.js";

const STOPPED = new Error("stopped");

/** Gives what the driver is asked to do for `sql`, when the cancel comes `before` it or while it runs. */
async function stepsFor(sql, before) {
  const [steps, answer] = [[], foreign()];
  const driver = adaptDriver({
    stop: () => (steps.push("stop"), answer.reject(STOPPED)),
    wasStopped: (error) => error === STOPPED,
    rollBack: async () => steps.push("rollBack"),
    drop: () => steps.push("drop"),
  });
  const send = () => (steps.push("send"), answer.promise);
  const query = () => (
    before && currentTask().cancel(),
    driver.query({ connection: {}, sql, send })
  );
  const task = createTask(query, { eager: true });
  await sleep(0);
  if (!before) task.cancel();
  answer.resolve();
  await task.catch(() => {});
  return steps.join();
}

for (const [kind, [before, during], statements] of [
  [
    "is stopped",
    ["", "send,stop"],
    [
      "INSERT INTO t VALUES ('a; commit')",
      "WITH gone AS (DELETE FROM t RETURNING 1) SELECT * FROM pg_type",
      `INSERT INTO t VALUES ('${"x".repeat(2e7)}')`,
    ],
  ],
  [
    "is rolled back, or awaited",
    ["rollBack", "send"],
    ["\uFEFFCOMMIT", "-- done\r\ncommit;\r\n", "END"],
  ],
  [
    "is not begun, or awaited",
    ["", "send"],
    ["BEGIN; DELETE FROM t; COMMIT", "INSERT INTO t VALUES ('C:\\'); COMMIT", "CALL p()"],
  ],
  [
    "is always sent",
    ["send", "send"],
    ["/* undo */ ROLLBACK", "begin", "SELECT pg_advisory_unlock(1)"],
  ],
]) {
  for (const sql of statements) {
    real(`${JSON.stringify(sql.slice(0, 40))} ${kind}`, async () => {
      assert.deepEqual([await stepsFor(sql, true), await stepsFor(sql, false)], [before, during]);
    });
  }
}

test("adaptDriver names a hook that is missing", () => {
  assert.throws(() => adaptDriver({ stop() {} }), /adaptDriver\(\): wasStopped/);
});
