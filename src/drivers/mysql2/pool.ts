import { anyCancelled } from "../../core/cancels/added.js";
import { currentScope, scopeStorage } from "../../core/scheduling/current.js";
import type { Driver } from "../adapt.js";
import { callBack } from "../patch.js";
import { isInTransaction } from "../transactions.js";
import type { Connection, Lender, Pool } from "./internals.js";
import type { MysqlStatement } from "./statements.js";

/**
 * For pools, and for clusters too: one that saw a pool's wait end in a cancel would count it against
 * the server, and try the next.
 */
export function wrapGetConnection(
  driver: Driver<MysqlStatement>,
  original: Lender["getConnection"],
): Lender["getConnection"] {
  return function (this: Lender, callback) {
    const line = this._connectionQueue;
    let place: unknown;
    const ask = (): Promise<Connection> =>
      new Promise((resolve, reject) => {
        const before = line?.length ?? 0;
        original.call(this, (error, given) => (error ? reject(error) : resolve(given as never)));
        if (line !== undefined && line.length > before) place = line.get(before);
      });
    const leave = (): void => {
      for (let index = 0; line !== undefined && index < line.length; index++) {
        if (line.get(index) === place) return line.removeOne(index);
      }
    };
    void driver
      .checkOut(ask, (late) => late.release(), leave)
      .then(
        (connection) => callBack(callback, undefined, null, connection),
        (error: unknown) => callBack(callback, undefined, error),
      );
  };
}

export function wrapRelease(original: Pool["releaseConnection"]): Pool["releaseConnection"] {
  return function (this: Pool, connection) {
    // The pool may now ask again for the next in line, who must not get this caller's cancel.
    const release = (): void =>
      scopeStorage.run(currentScope().loop.root, () => original.call(this, connection));
    if (!connection._pool || !isInTransaction(connection)) return release();
    if (!anyCancelled(scopeStorage.getStore())) return release();
    // Code with no `catch` gives the connection back in the middle of its transaction.
    connection.rollback((error) => (error ? connection.destroy() : release()));
  };
}
