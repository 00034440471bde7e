import { currentScope, scopeStorage } from "../../core/scheduling/current.js";
import { errorCode } from "../../core/support/errors.js";
import { noop } from "../../core/support/host.js";
import type { Driver } from "../adapt.js";
import type { DriverHooks, Statement } from "../driver.js";
import { type Handler, type Pool, type Query, QUERY_CANCELED, type Version } from "./internals.js";
import { exemptionHere, exemptions, sharedQueries } from "../../core/cancels/added.js";

/** A statement that knows how it is stopped. Those that end `sql.begin` are not queries of ours. */
export interface Stoppable extends Statement {
  stop(): unknown;
  rollBack(): PromiseLike<unknown>;
  drop(): void;
}

export const HOOKS: DriverHooks<Stoppable> = {
  stop: (statement) => statement.stop(),
  wasStopped: (error) => errorCode(error) === QUERY_CANCELED,
  rollBack: (statement) => statement.rollBack(),
  drop: (statement) => statement.drop(),
};

/** One adapted pool. */
export interface Adapter {
  readonly pool: Pool;
  readonly version: Version;
  readonly driver: Driver<Stoppable>;
}

/** A connection that one caller holds. The driver shows the connection itself only to a query. */
export interface Session {
  latest?: Query;
  /** The outcome of its latest statement, if that was a ROLLBACK of ours in place of COMMIT. */
  rolledBack?: Promise<unknown> | undefined;
}

/** By the handler of each `sql` that sends to a held connection. */
export const sessions = new WeakMap<Handler, Session>();

/** For calls that may open a connection, which outlives the caller and must not carry its cancel. */
export function inNoTask<T>(call: () => T): T {
  return scopeStorage.run(currentScope().loop.root, call);
}

class QueryStatement implements Stoppable {
  readonly connection: Session;
  readonly #adapter: Adapter;
  readonly #query: Query;
  readonly #handler: Handler;
  /** Lets the query settle again. */
  restore: () => void = noop;

  constructor(adapter: Adapter, query: Query, handler: Handler, session: Session) {
    this.connection = session;
    this.#adapter = adapter;
    this.#query = query;
    this.#handler = handler;
  }

  get sql(): string {
    return this.#adapter.version.textOf(this.#query);
  }

  send(): Promise<unknown> {
    const { version } = this.#adapter;
    const { rolledBack } = this.connection;
    this.connection.rolledBack = undefined;
    // The caller's `catch` rolls back too, and the driver would print the server's warning of that.
    if (rolledBack && /^\s*rollback[\s;]*$/i.test(this.sql)) return rolledBack;
    const outcome = new Promise((resolve, reject) => {
      this.restore = version.divert(this.#query, resolve, reject);
    });
    this.connection.latest = this.#query;
    inNoTask(() => version.sendAlone(this.#query, this.#handler, outcome));
    return outcome;
  }

  stop(): unknown {
    return this.#adapter.version.stop(this.#query, this.#adapter.pool.options);
  }

  rollBack(): Promise<unknown> {
    const query = this.#adapter.pool.unsafe("rollback");
    query.executed = true;
    const statement = new QueryStatement(this.#adapter, query, this.#handler, this.connection);
    this.drop = () => statement.drop();
    return (this.connection.rolledBack = statement.send());
  }

  drop(): void {
    this.#adapter.version.drop(this.#query);
  }
}

function follow(adapter: Adapter, query: Query, handler: Handler): void {
  // A cursor or a stream drives the connection by itself.
  if (query.cursorFn || query.streaming || query.onlyDescribe) return handler(query);
  // The BEGIN of version 3's `sql.begin` comes through the pool, but its COMMIT does not.
  const session = (query.options.onexecute ? undefined : sessions.get(handler)) ?? {};
  const statement = new QueryStatement(adapter, query, handler, session);
  adapter.driver.query(statement).then(
    (value) => (statement.restore(), query.resolve(value)),
    (error: unknown) => (statement.restore(), query.reject(error)),
  );
}

/** The adapted pools, by what `Version.poolOf` gives. */
export const adapters = new WeakMap<object, Adapter>();

const standIns = new WeakMap<Handler, Handler>();

function standInFor(handler: Handler, adapter: Adapter): Handler {
  let standIn = standIns.get(handler);
  if (standIn === undefined) {
    standIn = Object.assign((query: Query) => follow(adapter, query, handler), handler);
    standIns.set(handler, standIn);
  }
  return standIn;
}

/** A query is lazy, and everything that starts one calls `handle`. */
export function wrapHandle(version: Version, original: Query["handle"]): Query["handle"] {
  return function (this: Query) {
    const adapter = this.executed ? undefined : adapters.get(version.poolOf(this)!);
    if (adapter !== undefined) this.handler = standInFor(this.handler, adapter);
    if (!sharedQueries.has(this)) return original.call(this);
    return exemptions.run(exemptionHere(), () => original.call(this));
  };
}
