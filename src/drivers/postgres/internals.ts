// What the adapter uses of postgres.js, much of it private.
import { noop } from "../../core/support/host.js";

export type Handler = (query: Query) => void;

export interface Query extends Promise<unknown> {
  strings: readonly string[];
  args: readonly unknown[];
  handler: Handler;
  executed: boolean;
  readonly options: { simple?: boolean; onexecute?: unknown };
  readonly cursorFn?: unknown;
  readonly streaming?: boolean;
  readonly onlyDescribe?: boolean;
  handle(): unknown;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** The pool, or the `sql` of one transaction, savepoint or reserved connection. */
export interface Sql {
  unsafe(text: string): Query;
}

export interface Options {
  readonly max: number;
  readonly host: string[];
  readonly port: number[];
  readonly path?: string | false;
  readonly ssl: unknown;
  readonly sslnegotiation?: string | null;
  readonly socket?: (options: Options) => unknown;
}

/** Version 4 lets a caller leave the wait for a connection. */
export interface Lease<T> extends Promise<T> {
  cancel?(): unknown;
  signal?(signal: unknown): unknown;
}

export interface Reserved extends Sql {
  release: () => void;
}

export interface Pool extends Sql {
  readonly options: Options;
  begin: (...args: unknown[]) => Lease<unknown>;
  reserve: () => Lease<Reserved>;
}

export const QUERY_CANCELED = "57014";

/**
 * What differs between the major versions.
 *
 * A cancel request names only a connection. Were another statement in the pipeline behind ours, the
 * request could hit that one, so a statement is sent only when its connection has no other.
 */
export interface Version<Q extends Query = Query> {
  /** The same object for all the queries of one pool. */
  poolOf(query: Q): object | undefined;
  textOf(query: Q): string;
  /** Takes the driver's outcome for itself, and gives the function that lets `query` settle again. */
  divert(query: Q, resolve: (value: unknown) => void, reject: (error: unknown) => void): () => void;
  /** Sends it with nothing behind it. A transaction that watches it sees `outcome`. */
  sendAlone(query: Q, handler: Handler, outcome: Promise<unknown>): void;
  stop(query: Q, options: Options): unknown;
  /** Closes the connection that it went to. */
  drop(query: Q): void;
}

/** A transaction answers for the failure of a query that nobody awaits. */
export function markHandled(query: Query): void {
  void Promise.prototype.then.call(query, undefined, noop);
}
