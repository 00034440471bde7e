import { AddedPoint, anyCancelled, cancelAround, onlySparedAround } from "../core/cancels/added.js";
import { askerOf } from "../core/cancels/asker.js";
import { addPoints } from "../core/cancels/strays.js";
import { currentScope, scopeStorage } from "../core/scheduling/current.js";
import type { Scope } from "../core/scopes/scope.js";
import { badArgument, checkFunction, checkString } from "../core/support/arguments.js";
import { awaitCheckout, refuseCheckout } from "./checkout-wait.js";
import type { DriverHooks, Statement } from "./driver.js";
import { refusal } from "./due.js";
import { kindOf } from "./sql.js";
import { StatementWait } from "./statement-wait.js";
import { type Transaction, transactionOf } from "./transactions.js";

/** The two waits of a driver. Outside every task and timeout, and in shared work, they only make the call. */
export interface Driver<S extends Statement> {
  /**
   * Sends a statement and waits for it.
   *
   * If cancelled, stops it on the server. If that throws the cancel, the statement did not happen. One
   * that finishes anyway gives its outcome, and the cancel stays pending.
   */
  query<T>(statement: S & { send(): PromiseLike<T> }): Promise<T>;
  /**
   * Waits for a connection from a pool.
   *
   * If cancelled, stops waiting and calls `leave`. A connection that still comes goes to `release`.
   */
  checkOut<T>(
    ask: () => PromiseLike<T>,
    release: (connection: T) => unknown,
    leave?: () => void,
  ): Promise<T>;
}

function query<S extends Statement>(hooks: DriverHooks<S>, statement: S): PromiseLike<unknown> {
  checkString("query(): sql", statement.sql);
  const scope = currentScope();
  const transaction = transactionOf(statement, scope);
  const outcome = carryOut(hooks, statement, scope, transaction);
  if (transaction?.hadStop !== true || kindOf(statement.sql, true) !== "commit") return outcome;
  // The program caught the cancel and went on, and Postgres gives no error for such a COMMIT.
  return outcome.then((result) => {
    if (hooks.wasRolledBack?.(result) !== true) return result;
    throw new Error(
      "The transaction was rolled back, because a cancel stopped one of its statements.\n" +
        "To go on after a timeout, put that statement in a nested transaction (a savepoint).",
    );
  });
}

function carryOut<S extends Statement>(
  hooks: DriverHooks<S>,
  statement: S,
  scope: Scope,
  transaction: Transaction | undefined,
): PromiseLike<unknown> {
  const inTransaction = transaction !== undefined;
  // A transaction still answers to the cancel of a scope that has ended since its BEGIN.
  const from = scopeStorage.getStore() ?? scope;
  const cancelled = anyCancelled(from);
  const point = new AddedPoint(transaction?.since);
  if (!cancelled && (scope.parent === undefined || point.isExemptIn(scope)))
    return statement.send();
  const waitFor = (): StatementWait<S> =>
    new StatementWait(scope, point, hooks, statement, inTransaction);
  if (!cancelled) {
    const sent = statement.send();
    return waitFor().follow(sent);
  }
  const kind = kindOf(statement.sql, inTransaction);
  const due = point.due(from);
  if (
    kind === "commit" &&
    due !== undefined &&
    (refusal(point, from) || due !== transaction?.after)
  ) {
    // Knex's `commit()` swallows its error, so a value that follows must not pass for success.
    askerOf(due).heard = true;
    const rollingBack = hooks.rollBack(statement);
    return waitFor().refuse(due, rollingBack);
  }
  if (kind !== "upkeep" && refusal(point, from) !== undefined) return waitFor().refuse(due!);
  const sent = statement.send();
  const wait = waitFor();
  const earlier = onlySparedAround(scope) ? due : (due ?? cancelAround(scope));
  if (earlier !== undefined && kind === "upkeep") wait.bound(earlier);
  else wait.unbounded = earlier !== undefined;
  return wait.follow(sent);
}

function checkOut<T>(
  ask: () => PromiseLike<T>,
  release: (connection: T) => unknown,
  leave?: () => void,
): Promise<T> {
  const scope = currentScope();
  const point = new AddedPoint();
  const refused = anyCancelled(scope) ? refusal(point, scope) : undefined;
  if (refused !== undefined) return refuseCheckout(scope, point, refused);
  // A connection that the pool opens now outlives this caller, and must not carry its cancel.
  const asked = scopeStorage.run(scope.loop.root, ask);
  if (scope.parent === undefined || point.isExemptIn(scope)) return Promise.resolve(asked);
  return awaitCheckout(scope, point, asked, release, leave);
}

/**
 * Makes a SQL driver's statements, and the waits for its pool, stop on a cancel. `asyncio-ts/pg` and
 * the other adapters stand on it.
 *
 * @example
 * const driver = adaptDriver({ stop, wasStopped, rollBack, drop });
 * const rows = await driver.query({ connection, sql, send: () => connection.run(sql) });
 */
export function adaptDriver<S extends Statement>(hooks: DriverHooks<S>): Driver<S> {
  if (Object(hooks) !== hooks) throw badArgument("adaptDriver(): hooks", "an object", hooks);
  for (const name of ["stop", "wasStopped", "rollBack", "drop"] as const) {
    checkFunction(`adaptDriver(): ${name}`, Reflect.get(hooks, name));
  }
  if (hooks.wasRolledBack !== undefined)
    checkFunction("adaptDriver(): wasRolledBack", Reflect.get(hooks, "wasRolledBack"));
  addPoints();
  return { query: (statement) => Promise.resolve(query(hooks, statement)) as never, checkOut };
}
