// `sql.begin` and `sql.reserve`, which each hold a connection for one caller.
import { AsyncLocalStorage } from "node:async_hooks";
import { anyCancelled } from "../../core/cancels/added.js";
import { scopeStorage } from "../../core/scheduling/current.js";
import { noop } from "../../core/support/host.js";
import { isInTransaction } from "../transactions.js";
import type { Lease, Pool, Reserved, Sql } from "./internals.js";
import { type Adapter, inNoTask, type Session, sessions } from "./statements.js";

type Body = (sql: Sql) => unknown;

/** A transaction whose BEGIN is done. The driver waits for its body, and then commits or rolls back. */
interface Begun {
  readonly sql: Sql;
  /** Runs a function in the driver's context, where a tracer has put the transaction's span. */
  readonly within: <T>(call: () => T) => T;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/** Makes the driver roll back. Only a tracer sees it. */
const abandoned = (): Error => new Error("The caller of the transaction was cancelled.");

/** Notes that the queries of `sql`, and of its savepoints, go to `session`. */
function join(sql: Sql, session: Session): Sql {
  sessions.set(sql.unsafe("").handler, session);
  for (const name of ["savepoint", "begin"]) {
    const original: unknown = Reflect.get(sql, name);
    if (typeof original !== "function") continue;
    Reflect.set(sql, name, (...args: unknown[]) => {
      const body = args.at(-1);
      if (typeof body === "function" && !Array.isArray(args[0]))
        args[args.length - 1] = (inner: Sql): unknown => body(join(inner, session));
      return original(...args);
    });
  }
  return sql;
}

/** Gives `ours` the `cancel` and `signal` of the driver's promise, if there is one. */
function likeLease<T>(ours: Lease<T>, theirs: Lease<unknown> | undefined): Lease<T> {
  ours.cancel = () => theirs?.cancel?.();
  ours.signal = (signal) => (theirs?.signal?.(signal), ours);
  return ours;
}

async function transact(
  { driver, version }: Adapter,
  { sql, within, resolve, reject }: Begun,
  ended: Promise<unknown>,
  body: Body,
): Promise<unknown> {
  const session: Session = {};
  const scope = scopeStorage.getStore();
  const step = (text: string, send: () => Promise<unknown>): Promise<unknown> =>
    driver.query({
      connection: session,
      sql: text,
      send,
      stop: noop,
      rollBack: () => (reject(abandoned()), ended),
      drop: () => session.latest && version.drop(session.latest),
    });
  let result: unknown;
  // It ends before its body if the connection is lost, and then there is nothing to roll back.
  let lost = false;
  ended.catch(() => (lost = true));
  try {
    await step("begin", () => Promise.resolve());
    const given = within(() => scopeStorage.run(scope, body, join(sql, session)));
    result = await Promise.race([Array.isArray(given) ? Promise.all(given) : given, ended]);
  } catch (error) {
    if (lost) throw error;
    return step("rollback", () => (reject(error), ended));
  }
  return step("commit", () => (resolve(result), ended));
}

/**
 * The driver's own transaction runs in no task, where nothing stops it. The caller waits for its
 * connection and BEGIN as for a checkout, and for its end as for a statement.
 */
export function wrapBegin(adapter: Adapter, original: Pool["begin"]): Pool["begin"] {
  return (...args) => {
    const body = args[1] ?? args[0];
    if (typeof body !== "function") return original(...args);
    let ended: Lease<unknown> | undefined;
    const ask = (): Promise<Begun> =>
      new Promise((begun, failed) => {
        ended = original(
          body === args[0] ? "" : args[0],
          (sql: Sql) =>
            new Promise((resolve, reject) =>
              begun({ sql, within: AsyncLocalStorage.snapshot(), resolve, reject }),
            ),
        );
        ended.catch(failed);
      });
    const outcome = adapter.driver
      .checkOut(
        ask,
        (late) => late.reject(abandoned()),
        () => void ended?.cancel?.(),
      )
      .then((begun) => transact(adapter, begun, ended!, body as Body));
    return likeLease(outcome, ended);
  };
}

function handOver(reserved: Reserved): Reserved {
  const session: Session = {};
  const { release } = reserved;
  join(reserved, session);
  reserved.release = () => {
    if (!isInTransaction(session) || !anyCancelled(scopeStorage.getStore())) return release();
    // Code with no `catch` gives the connection back in the middle of its transaction.
    void inNoTask(() => reserved.unsafe("rollback").then(release, release));
  };
  return reserved;
}

export function wrapReserve({ driver }: Adapter, original: Pool["reserve"]): Pool["reserve"] {
  return () => {
    let asked: Lease<Reserved> | undefined;
    const checkout = driver.checkOut(
      () => (asked = original()),
      (late) => late.release(),
      () => void asked?.cancel?.(),
    );
    return likeLease(checkout.then(handOver), asked);
  };
}
