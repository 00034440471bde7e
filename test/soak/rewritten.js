// The loader rewrites this file. Without its checks, an order that timed out would still commit.
import { assertLoader, interruptible, uninterruptible } from "asyncio-ts";

assertLoader();

export async function save(database, id) {
  const discard = (late) => {
    database.ledger.totals.discarded++;
    late.release();
  };
  const client = await interruptible(() => database.connect(id), { discard });
  try {
    await client.query("BEGIN");
    await client.query("INSERT");
    await uninterruptible(() => client.query("COMMIT"));
  } catch (error) {
    await client.query("ROLLBACK");
    throw error;
  } finally {
    client.release();
  }
}
