import pg from "pg";
import { CancelledError, interruptible, throwIfCancelled, uninterruptible } from "asyncio-ts";

export type Query = (text: string, values?: unknown[]) => Promise<pg.QueryResultRow[]>;

/**
 * Runs `work` in a transaction. If this returns, it has committed, and if this throws, it has not.
 * The one exception is an error that says "may have committed": the server could not be asked.
 *
 * If cancelled, stops the running query on the server. Once COMMIT is sent, the cancel waits.
 */
export async function transaction<T>(pool: pg.Pool, work: (query: Query) => Promise<T>) {
  const client = await interruptible(() => pool.connect(), { discard: (late) => late.release() });
  let id: string | undefined;
  let reusable = true;
  const spoil = () => void (reusable = false);
  client.on("error", spoil);

  const query: Query = async (text, values) => {
    throwIfCancelled();
    try {
      return (await interruptible(() => client.query(text, values))).rows;
    } catch (error) {
      if (error instanceof CancelledError) spoil(); // The server may still be at work on it.
      throw error;
    }
  };

  async function commit() {
    const committed = await client.query("COMMIT").then(
      ({ command }) => command === "COMMIT",
      async (cause) => {
        spoil(); // Perhaps only the answer was lost.
        const status = await endOnServer(pool, id).catch(() => "unknown");
        if (status === "committed") return true;
        if (status === "aborted") throw cause;
        throw new Error(`Transaction ${id} may have committed`, { cause });
      },
    );
    if (!committed) throw new Error("The transaction was rolled back, since a query in it failed");
  }

  try {
    await query("BEGIN");
    id = (await query("SELECT pg_current_xact_id() AS id"))[0]?.id;
    const result = await work(query);
    throwIfCancelled();
    if (!reusable) throw new Error("The transaction was rolled back, since a query was cut off");
    await uninterruptible(commit);
    return result;
  } catch (error) {
    // If either fails, closing the connection rolls back.
    await uninterruptible(async () => {
      if (reusable) await client.query("ROLLBACK");
      else if (id) await endOnServer(pool, id);
    }).catch(spoil);
    throw error;
  } finally {
    client.off("error", spoil).release(!reusable);
  }
}

/**
 * Ends the session that runs this transaction, if one still does, and gives the outcome.
 *
 * An ordinary cancel request names only a session: it is lost if it comes before the query, and
 * hits the next query if it comes after. This connects by itself, since the pool may be exhausted.
 */
async function endOnServer(pool: pg.Pool, id: string | undefined): Promise<string> {
  const { password } = pool.options; // A spread misses it.
  const limits = { connectionTimeoutMillis: 3000, query_timeout: 3000 };
  const client = new pg.Client({ ...pool.options, password, ...limits });
  client.on("error", () => {}); // The query fails too.
  try {
    await client.connect();
    await client.query(
      "SELECT pg_terminate_backend(pid, 2000) FROM pg_stat_activity WHERE backend_xid = $1::xid8::xid",
      [id],
    );
    return (await client.query("SELECT pg_xact_status($1) AS status", [id])).rows[0].status;
  } finally {
    await client.end();
  }
}
