import assert from "node:assert/strict";
import { AsyncResource } from "node:async_hooks";
import { after, before } from "node:test";
import pg from "pg";
import {
  createTask,
  currentTask,
  interruptible,
  sleep,
  throwIfCancelled,
  timeout,
  TimeoutError,
  uninterruptible,
  waitFor,
} from "asyncio-ts";
import { cancelled, foreign, onNode, real, rejects } from "../support/harness.js";
import { atRandomMoments, namesOf, timeoutWhen, until } from "../support/moments.js";
import { busyConnections, column, needsPostgres, startPostgres } from "../support/postgres.js";

const options = { ...needsPostgres(), ...onNode };
const discard = (client) => client.release();
let postgres;

before(async () => {
  if (options.skip) return;
  postgres = await startPostgres();
});
after(() => postgres?.stop());

const ask = (text) => column(postgres.url, text);
const stored = () => ask("SELECT name FROM log ORDER BY name");
const running = (pattern) =>
  until(async () => (await busyConnections(postgres.url)).some((text) => pattern.test(text)));

/** Gives the body a pool. Every connection must come back to it, in no transaction. */
const withPool = (title, max, body) =>
  real(title, options, async () => {
    await ask("DROP TABLE IF EXISTS log; CREATE TABLE log (name text)");
    const pool = new pg.Pool({ connectionString: postgres.url, max });
    try {
      await body(pool);
      await until(() => pool.waitingCount === 0 && pool.idleCount === pool.totalCount);
      await until(async () => (await busyConnections(postgres.url)).length === 0);
    } finally {
      await waitFor(pool.end(), 5000);
    }
  });

/** Makes each COMMIT that follows an insert take this long. */
const slowCommits = (seconds) =>
  ask(`CREATE OR REPLACE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql
         AS 'BEGIN PERFORM pg_sleep(${seconds}); RETURN NULL; END';
       CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON log INITIALLY DEFERRED
         FOR EACH ROW EXECUTE FUNCTION slow()`);

const TRANSACTIONS = {
  async "the short transaction"(pool, work) {
    const client = await interruptible(() => pool.connect(), { discard });
    try {
      await client.query("BEGIN");
      const result = await work((...query) => client.query(...query));
      throwIfCancelled();
      await uninterruptible(() => client.query("COMMIT"));
      return result;
    } catch (error) {
      await client.query("ROLLBACK");
      throw error;
    } finally {
      client.release();
    }
  },
};
const insert = (query, name) => query("INSERT INTO log VALUES ($1)", [name]);

for (const [title, transaction] of Object.entries(TRANSACTIONS)) {
  withPool(`${title} commits exactly when its caller is told so`, 4, async (pool) => {
    await slowCommits(0.01);
    const plan = { seed: 4, count: 100, width: 5, within: 90 };
    const { finished } = await atRandomMoments(plan, (name) =>
      transaction(pool, async (query) => {
        await insert(query, name);
        await query("SELECT pg_sleep(0.01)");
      }),
    );
    await until(() => pool.idleCount === pool.totalCount);
    assert.deepEqual(await stored(), namesOf(finished));
  });

  withPool(`${title} succeeds if the deadline passes during COMMIT`, 1, async (pool) => {
    await ask(`CREATE OR REPLACE FUNCTION held() RETURNS trigger LANGUAGE plpgsql
                 AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
               CREATE CONSTRAINT TRIGGER held AFTER INSERT ON log INITIALLY DEFERRED
                 FOR EACH ROW EXECUTE FUNCTION held()`);
    const holder = new pg.Client(postgres.url);
    await holder.connect();
    await holder.query("SELECT pg_advisory_lock(1)");
    const committing = running(/^COMMIT/);
    const result = timeoutWhen(committing, () => transaction(pool, (query) => insert(query, "a")));
    await committing;
    await sleep(1);
    await holder.end();
    await result;
    assert.deepEqual(await stored(), ["a"]);
  });
}

for (const [title, connect] of Object.entries({
  interruptible: (pool) => timeout(5, () => interruptible(() => pool.connect(), { discard })),
  timeout: (pool) => timeout(5, () => pool.connect(), { discard }),
  waitFor: (pool) => waitFor(pool.connect(), 5, { discard }),
})) {
  withPool(`${title} gives back a connection that comes too late`, 1, async (pool) => {
    const only = await pool.connect();
    await rejects(connect(pool), TimeoutError);
    assert.equal(pool.waitingCount, 1);
    only.release();
    assert.equal((await waitFor(pool.query("SELECT 1"), 20_000)).rowCount, 1);
  });
}

for (const [title, afterQuery] of Object.entries({
  "a bound callback": (pool, callback) => pool.query("SELECT 1", AsyncResource.bind(callback)),
  "the promise form": (pool, callback) => pool.query("SELECT 1").then(callback),
})) {
  withPool(`${title} is spared the cancel of the task that connected`, 1, async (pool) => {
    const [connected, called, result, gate] = [foreign(), foreign(), foreign(), foreign()];
    const opener = createTask(async () => {
      connected.resolve(await pool.query("SELECT 1"));
      await sleep(Infinity);
    });
    await connected.promise;
    const user = createTask(() => {
      afterQuery(pool, () => {
        called.resolve(currentTask().name);
        result.resolve(interruptible(gate.promise));
      });
      return result.promise;
    });
    assert.equal(await called.promise, user.name);
    opener.cancel();
    await cancelled(opener);
    gate.resolve("spared");
    assert.equal(await user, "spared");
  });
}
