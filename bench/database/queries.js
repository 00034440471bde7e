// Runs a batch of trivial queries for each message, and answers with its CPU time for each, in ns.
// The queries run in a task either way.
import assert from "node:assert/strict";
import { on } from "node:events";
import { run } from "asyncio-ts";

const [name, address, adapted] = process.argv.slice(2);
const { url, options, env } = JSON.parse(address);
const adapt = async (subject) =>
  adapted === "true" && (await import(`asyncio-ts/${name}`)).makeCancellable(subject);

/** Each gives a function that selects its argument, and one that closes the pool. */
const DRIVERS = {
  async pg() {
    const { default: pg } = await import("pg");
    await adapt(pg);
    const pool = new pg.Pool({ connectionString: url });
    return [
      async (n) => (await pool.query("SELECT $1::int AS n", [n])).rows[0].n,
      () => pool.end(),
    ];
  },
  async mysql2() {
    const { default: mysql } = await import("mysql2/promise");
    await adapt(mysql);
    const pool = mysql.createPool(options);
    return [async (n) => (await pool.query("SELECT ? AS n", [n]))[0][0].n, () => pool.end()];
  },
  async postgres() {
    const { default: postgres } = await import("postgres");
    const sql = postgres({ host: env.PGHOST, user: env.PGUSER });
    await adapt(sql);
    return [async (n) => (await sql`SELECT ${n}::int AS n`)[0].n, () => sql.end()];
  },
};

const [select, close] = await DRIVERS[name]();

async function time(count) {
  const before = process.cpuUsage();
  for (let n = 0; n < count; n++) assert.equal(await select(n), n);
  const { user, system } = process.cpuUsage(before);
  return ((user + system) * 1000) / count;
}

await run(async () => {
  process.send("ready");
  for await (const [count] of on(process, "message")) {
    if (count === 0) break;
    process.send(await time(count));
  }
  await close();
});
