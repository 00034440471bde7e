import { adaptDriver } from "../adapt.js";
import { adaptOnce, patch, unknownDriver } from "../patch.js";
import type { Pool, Query, Version } from "./internals.js";
import { wrapBegin, wrapReserve } from "./leases.js";
import { adapters, HOOKS, sessions, wrapHandle } from "./statements.js";
import { isVersion3, VERSION_3 } from "./version-3.js";
import { isVersion4, VERSION_4 } from "./version-4.js";

function checkPool(given: unknown): Pool {
  const pool = given as Pool;
  if (typeof given !== "function" || typeof pool.unsafe !== "function" || !pool.options) {
    throw new TypeError(
      "makeCancellable() needs the sql that postgres() gives, and not the module or a transaction.\nWrite const sql = postgres(url); makeCancellable(sql). With Drizzle, pass db.$client.",
    );
  }
  if (typeof pool.reserve !== "function") throw unknown("sql.reserve");
  return pool;
}

const unknown = (missing: string): TypeError => unknownDriver("postgres.js", missing, "3.4 or 4");

function versionOf(query: Query): Version {
  if (typeof query.handle === "function") {
    if (isVersion4(query)) return VERSION_4;
    if (isVersion3(query)) return VERSION_3;
  }
  throw unknown("query of a known shape");
}

/** How many adapted pools use each copy of the driver's `Query` class. */
const users = new WeakMap<Query, number>();

function watchQueries(prototype: Query, version: Version): () => void {
  const undo = adaptOnce(prototype, () => [
    patch(prototype, "handle", (original: Query["handle"]) => wrapHandle(version, original)),
  ]);
  users.set(prototype, (users.get(prototype) ?? 0) + 1);
  return () => {
    users.set(prototype, users.get(prototype)! - 1);
    if (users.get(prototype) === 0) undo();
  };
}

/**
 * Makes the queries and transactions of one postgres.js pool, and the waits for its connections, stop on
 * a cancel, under Drizzle too. Gives a function that undoes it.
 *
 * The pool no longer pipelines, since a request to stop one statement could hit the next.
 *
 * @throws {TypeError} It is not what `postgres()` gives, or a version that the adapter does not know.
 * @example
 * const sql = postgres(url);
 * makeCancellable(sql);
 */
export function makeCancellable(sql: { begin: unknown; options: unknown }): () => void {
  const pool = checkPool(sql);
  // It is never started, so nothing is sent.
  const sample = pool.unsafe("");
  const version = versionOf(sample);
  return adaptOnce(pool, () => {
    const adapter = { pool, version, driver: adaptDriver(HOOKS) };
    const key = version.poolOf(sample)!;
    adapters.set(key, adapter);
    // A pool of one may be sent BEGIN and COMMIT as plain queries.
    if (pool.options.max === 1) sessions.set(sample.handler, {});
    return [
      () => void adapters.delete(key),
      watchQueries(Object.getPrototypeOf(sample) as Query, version),
      patch(pool, "begin", (original: Pool["begin"]) => wrapBegin(adapter, original)),
      patch(pool, "reserve", (original: Pool["reserve"]) => wrapReserve(adapter, original)),
    ];
  });
}
