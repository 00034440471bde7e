import assert from "node:assert/strict";
import pg from "pg";
import { map, timeout, TimeoutError } from "asyncio-ts";
import { onNode, real } from "../support/harness.js";
import { until } from "../support/moments.js";
import { busyConnections, column, needsPostgres, startPostgres } from "../support/postgres.js";
import { seeded } from "../support/random.js";
import { loadRewritten } from "../tooling/rewritten.js";

const TIMEOUTS = 1200;

// asyncio-ts: off, since the test itself sends this text through the transform.
async function transaction(pool, id) {
  const client = await pool.connect();
  try {
    await client.query("BEGIN");
    await client.query("INSERT INTO log VALUES ($1)", [id]);
    await client.query("SELECT pg_sleep(0.004)");
    await client.query("COMMIT", [], undefined, id);
  } catch (error) {
    await client.query("ROLLBACK");
    throw error;
  } finally {
    client.release();
  }
}

real(
  "with the loader, a plain transaction begins no COMMIT after TimeoutError",
  { ...needsPostgres(), ...onNode },
  async ({ context }) => {
    const { default: rewritten } = await loadRewritten(`export default ${transaction}`);
    const postgres = await startPostgres();
    const pool = new pg.Pool({ connectionString: postgres.url, max: 6 });
    const [told, begun, late] = [new Set(), [], []];
    pool.on("connect", (client) => {
      const query = client.query.bind(client);
      client.query = (text, values, callback, id) => {
        if (text === "COMMIT") (told.has(id) ? late : begun).push(id);
        return query(text, values, callback);
      };
    });
    const random = seeded(1);
    function* untilEnough() {
      for (let id = 0; told.size < TIMEOUTS && id < 20 * TIMEOUTS; id++) yield id;
    }
    const attempt = (id) =>
      timeout(id % 20 === 0 ? 5000 : random.below(10), () => rewritten(pool, id)).catch((error) => {
        assert.ok(error instanceof TimeoutError);
        told.add(id);
      });
    try {
      await column(postgres.url, "CREATE TABLE log (id int)");
      for await (const _ of map(untilEnough(), attempt, { concurrency: 4 }));
      await until(() => pool.waitingCount === 0 && pool.idleCount === pool.totalCount);
      await until(async () => (await busyConnections(postgres.url)).length === 0);
      const stored = await column(postgres.url, "SELECT id FROM log ORDER BY id");
      assert.ok(told.size >= TIMEOUTS && stored.length > 0);
      assert.deepEqual(late, []);
      assert.deepEqual(
        stored,
        begun.toSorted((a, b) => a - b),
      );
      const inFlight = begun.filter((id) => told.has(id)).length;
      context.diagnostic(`${told.size} timeouts, ${inFlight} of them with a COMMIT already sent`);
    } finally {
      // Its connections are still closing when this returns.
      await pool.on("error", () => {}).end();
      await postgres.stop();
    }
  },
);
