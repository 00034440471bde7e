// Streams of items into a real Postgres, under deadlines that land anywhere. Each record is stored once, or known lost.
import assert from "node:assert/strict";
import pg from "pg";
import { batch, iterate, merge, Queue, sleep, timeout, TimeoutError } from "asyncio-ts";
import { makeCancellable } from "asyncio-ts/pg";
import { startPostgres } from "../support/postgres.js";
import { Ledger } from "./ledger.js";

class Records extends Ledger {
  totals = { sent: 0, stored: 0, refused: 0, discarded: 0 };

  check(id, { fate, inTable = false }) {
    assert.equal(inTable, fate === "stored", `record ${id} was ${fate}`);
  }
}

export async function startRecords(group) {
  makeCancellable(pg);
  const ledger = new Records();
  const { url, stop } = await startPostgres({ lifetime: 4_000_000 });
  const pool = new pg.Pool({ connectionString: url, max: 1, idleTimeoutMillis: 0 });
  await pool.query("CREATE TABLE records (id int PRIMARY KEY)");
  group.createTask(() => sleep(Infinity).finally(() => pool.end().then(stop)));

  async function* made({ below }) {
    for (;;) yield await sleep(below(3)).then(() => ledger.open());
  }

  async function store(ids, { below, chance }) {
    // A short statement mostly ends before its cancel has reached the server.
    const seconds = chance(0.1) ? 2 : below(8) / 1000;
    let fate = "refused";
    try {
      await pool.query("INSERT INTO records SELECT unnest($1::int[]) FROM pg_sleep($2)", [
        ids,
        seconds,
      ]);
      fate = "stored";
    } finally {
      for (const id of ids) ledger.note(id, "fate", fate);
    }
  }

  return {
    ledger,
    async visit(random) {
      const queue = new Queue();
      for (let count = random.below(9); count > 0; count--) queue.putNowait(ledger.open());
      const discard = (id) => ledger.note(id, "fate", "discarded");
      const pump = async () => {
        const sources = merge([queue, iterate(made(random), { idleTimeout: 30_000 })]);
        for await (const ids of batch(sources, { size: 5, within: 3, discard }))
          await store(ids, random);
      };
      await timeout(random.below(60), pump).catch((error) =>
        assert.ok(error instanceof TimeoutError && error.stopped, error),
      );
      while (!queue.empty) discard(queue.getNowait());
      await sleep(random.below(40));
    },
    async quiet() {
      const { rows } = await pool.query("DELETE FROM records RETURNING id");
      for (const { id } of rows) ledger.note(id, "inTable", true);
    },
  };
}
