import { adaptDriver } from "../adapt.js";
import { adaptOnce, patch } from "../patch.js";
import { checkPg, type Client, type Pool } from "./internals.js";
import { wrapConnect } from "./pool.js";
import { HOOKS, wrapQuery } from "./statements.js";

/**
 * Makes the queries of `pg`, and the waits for its pools, stop on a cancel, under any ORM. Call it once,
 * before or after you make your pools. Gives a function that undoes it.
 *
 * @throws {TypeError} It is not the `pg` module, or a version that the adapter does not know.
 * @example
 * import pg from "pg";
 * makeCancellable(pg);
 */
export function makeCancellable(pg: { Client: unknown; Pool: unknown }): () => void {
  const { Client, Pool } = checkPg(pg);
  return adaptOnce(Client, () => {
    const driver = adaptDriver(HOOKS);
    // `pg.Pool` only binds `pg-pool`'s class, which is where tracers go.
    let pool = Pool.prototype;
    while (!Object.hasOwn(pool, "connect")) pool = Object.getPrototypeOf(pool) as Pool;
    return [
      patch(Client.prototype, "query", (original: Client["query"]) => wrapQuery(driver, original)),
      patch(pool, "connect", (original: Pool["connect"]) => wrapConnect(driver, original)),
    ];
  });
}
