// What chance would seldom hit. Each case is given a layer, and the function that makes another.

// asyncio-ts: off

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import {
  CancelledError,
  createTask,
  getRunningLoop,
  sleep,
  timeout,
  TimeoutError,
} from "asyncio-ts";
import { busyConnections, column } from "../../support/postgres.js";
import { POOL_SIZE } from "../matrix.js";

const SLOW = "DO 'BEGIN PERFORM pg_sleep(600); END'";
const insert = (id, part) => `INSERT INTO marks VALUES ('${id}', ${part})`;
const partsOf = (id) => column(undefined, `SELECT part FROM marks WHERE id = '${id}' ORDER BY 1`);
const isStopped = (error) => error instanceof TimeoutError && error.stopped;
const expire = (deadline) => deadline.reschedule(getRunningLoop().time());

async function untilAtServer(count) {
  const slow = async () => (await busyConnections()).filter((query) => query === SLOW);
  while ((await slow()).length < count) await sleep(5);
}

/** Runs `body` under a timeout that expires once SLOW is at the server. */
async function timeOutSlow(body) {
  let deadline;
  const stopped = assert.rejects(
    timeout(null, (given) => ((deadline = given), body())),
    isStopped,
  );
  await untilAtServer(1);
  expire(deadline);
  await stopped;
}

const EVERY_LAYER = {
  async "slow queries that fill the pool leave the server"({ query }) {
    const tasks = Array.from({ length: POOL_SIZE + 1 }, () => createTask(async () => query(SLOW)));
    await untilAtServer(POOL_SIZE);
    for (const task of tasks) task.cancel();
    for (const task of tasks) await assert.rejects(async () => task, CancelledError);
    assert.deepEqual(await busyConnections(), []);
    await query("SELECT 1");
  },

  async "a transaction goes on after its nested one has timed out"({ transaction }) {
    const id = randomUUID();
    await transaction(async (outer) => {
      await outer.query(insert(id, 1));
      await timeOutSlow(() =>
        outer.transaction(async (inner) => {
          await inner.query(insert(id, 2));
          await inner.query(SLOW);
        }),
      );
      await outer.query(insert(id, 3));
    });
    assert.deepEqual(await partsOf(id), [1, 3]);
  },

  async "a transaction that a caught timeout has failed does not pass for committed"(layer) {
    const id = randomUUID();
    const committing = layer.transaction(async ({ query }) => {
      await query(insert(id, 1));
      await timeOutSlow(() => query(SLOW));
    });
    await assert.rejects(
      async () => committing,
      (error) => /rolled back, because a cancel stopped/.test((error.cause ?? error).message),
    );
    assert.deepEqual(await partsOf(id), []);
  },

  async "a cancel during a cold start spares a bystander"(_, make) {
    for (let ms = 0; ms < 40; ms = Math.ceil(1.5 * ms + 1)) {
      const cold = await make();
      const [id, other] = [randomUUID(), randomUUID()];
      // The first caller sets off the start-up queries, and the second shares them.
      const first = createTask(async () => cold.forms.single(id, 600));
      const bystander = createTask(async () => cold.forms.single(other, 0));
      await sleep(ms);
      first.cancel();
      await assert.rejects(async () => first, CancelledError);
      await bystander;
      assert.deepEqual([await partsOf(id), await partsOf(other)], [[], [1, 2]]);
      await cold.close();
    }
  },
};

const KNEX = {
  async "a timeout fails though commit() has swallowed its cancel"({ db }) {
    const id = randomUUID();
    const committing = timeout(
      null,
      async (deadline) => {
        const tx = await db.transaction();
        await tx.raw(insert(id, 1));
        expire(deadline);
        while (!deadline.expired) await new Promise(setImmediate);
        await tx.commit();
      },
      { grace: Infinity },
    );
    await assert.rejects(committing, isStopped);
    assert.deepEqual(await partsOf(id), []);
  },
};

/** Two callers look a row up while the table is locked. The first is cancelled, and the second must get it. */
async function lookUpTogether({ forms, transaction }, find, startCaller) {
  const id = randomUUID();
  await forms.single(id, 0);
  let bystander;
  await transaction(async ({ query }) => {
    await query("LOCK marks");
    const first = startCaller(async () => find(id, 1));
    bystander = startCaller(async () => find(id, 2));
    const blocked = "SELECT 1 FROM pg_locks WHERE NOT granted";
    while ((await column(undefined, blocked)).length === 0) await sleep(5);
    first.cancel();
    await assert.rejects(async () => first.outcome, CancelledError);
  });
  assert.equal((await bystander.outcome).part, 2);
}

function asTask(work) {
  const task = createTask(work);
  return { outcome: task, cancel: () => task.cancel() };
}

function inThisTick(work) {
  const controller = new AbortController();
  const outcome = timeout(null, work, { signal: controller.signal });
  return { outcome, cancel: () => controller.abort() };
}

const findUnique = (db) => (id, part) => db.marks.findUnique({ where: { id_part: { id, part } } });

// Prisma sends all the findUnique calls of one tick as its first caller's, so they share that caller's
// cancel. These are the two ways to keep them apart.
const PRISMA = {
  "findUnique is not batched across tasks": (layer) =>
    lookUpTogether(layer, findUnique(layer.db), asTask),
  "findFirst is not batched across callers that begin in one tick": (layer) =>
    lookUpTogether(
      layer,
      (id, part) => layer.db.marks.findFirst({ where: { id, part } }),
      inThisTick,
    ),
};

export const casesOf = (name) => ({ ...EVERY_LAYER, ...{ knex: KNEX, prisma: PRISMA }[name] });
