import { adaptDriver } from "../adapt.js";
import { adaptOnce, patch } from "../patch.js";
import {
  checkMysql,
  type Connection,
  connectionPrototype,
  type Lender,
  ownerOf,
  type Pool,
  sampleNamespace,
  samplePool,
} from "./internals.js";
import { wrapGetConnection, wrapRelease } from "./pool.js";
import { HOOKS, wrapAddCommand, wrapExecute } from "./statements.js";

/**
 * Makes the queries of `mysql2`, and the waits for its pools, stop on a cancel, under any ORM. Call it
 * once, with `mysql2` or `mysql2/promise`: either covers both. Gives a function that undoes it.
 *
 * @throws {TypeError} It is not the `mysql2` module, or a version that the adapter does not know.
 * @example
 * import mysql from "mysql2/promise";
 * makeCancellable(mysql);
 */
export function makeCancellable(mysql: {
  createPool: unknown;
  createPoolCluster: unknown;
}): () => void {
  const checked = checkMysql(mysql);
  const sample = samplePool(checked);
  const pool = ownerOf(sample, "releaseConnection");
  return adaptOnce(pool, () => {
    const connection = connectionPrototype(sample);
    const namespace = ownerOf(sampleNamespace(checked), "getConnection");
    const driver = adaptDriver(HOOKS);
    return [
      patch(connection, "addCommand", (add: Connection["addCommand"]) =>
        wrapAddCommand(driver, add),
      ),
      patch<Connection, Connection["execute"]>(connection, "execute", wrapExecute),
      patch<Pool, Pool["releaseConnection"]>(pool, "releaseConnection", wrapRelease),
      ...[pool, namespace].map((lender: Lender) =>
        patch(lender, "getConnection", (get: Lender["getConnection"]) =>
          wrapGetConnection(driver, get),
        ),
      ),
    ];
  });
}
