import { AddedPoint, anyCancelled } from "../core/cancels/added.js";
import { cancelCounts } from "../core/cancels/cancel.js";
import type { Scope } from "../core/scopes/scope.js";
import type { CancelledError } from "../core/support/errors.js";
import type { Statement } from "./driver.js";
import { refusal } from "./due.js";
import { boundaryOf } from "./sql.js";

export interface Transaction {
  /** The count of endings at its BEGIN. A transaction that outlives its cancelled scope must not commit. */
  readonly since: number;
  /** A cancel that had been thrown before its BEGIN, which makes it cleanup. */
  readonly after: CancelledError | undefined;
  /** The server has stopped one of its statements, which may have failed all of it. */
  hadStop: boolean;
}

const open = new WeakMap<object, Transaction>();

/** Gives the transaction that `statement` is part of, and notes if it begins or ends one. */
export function transactionOf(
  { connection, sql }: Statement,
  scope: Scope,
): Transaction | undefined {
  const transaction = open.get(connection);
  const boundary = boundaryOf(sql);
  if (boundary === "ends") open.delete(connection);
  if (boundary !== "begins") return transaction;
  const point = anyCancelled(scope) ? new AddedPoint() : undefined;
  const after = point && refusal(point, scope) === undefined ? point.due(scope) : undefined;
  open.set(connection, { since: cancelCounts.endings, after, hadStop: false });
  return transaction;
}

export function noteStop(connection: object): void {
  const transaction = open.get(connection);
  if (transaction !== undefined) transaction.hadStop = true;
}

export function isInTransaction(connection: object): boolean {
  return open.has(connection);
}
