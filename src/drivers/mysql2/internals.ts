// What the adapter uses of `mysql2`, most of it private.
import type { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import { node } from "../../core/support/builtins.js";
import { noop } from "../../core/support/host.js";
import { unknownDriver } from "../patch.js";

export type Callback = (error: unknown, ...results: unknown[]) => void;

export interface Queue<T> {
  readonly length: number;
  get(index: number): T | undefined;
  unshift(item: T): void;
  removeOne(index: number): void;
}

/** What a connection needs of an entry in its queue. `execute` says whether the entry is over. */
export interface Step {
  onResult: Callback | undefined;
  execute(): boolean;
}

export interface Command extends Step, EventEmitter {
  readonly sql?: unknown;
  readonly statement?: { readonly query: string };
  /** Its next state, which is null before it starts. */
  readonly next: unknown;
  start(): unknown;
}

export interface Config {
  readonly stream?: unknown;
  readonly socketPath?: string;
}

export interface ConnectionClass {
  new (options: { config: Config }): Connection;
  readonly prototype: Connection;
  createQuery(options: object, values: undefined, callback: Callback, config: Config): Command;
}

export interface Connection extends EventEmitter {
  readonly config: Config;
  readonly stream: Socket;
  readonly threadId: number;
  readonly serverStatus?: number;
  readonly _command: Step | null | undefined;
  readonly _commands: Queue<Step>;
  readonly _pipelinedCount?: number;
  readonly _clientCharsetUnknown?: boolean;
  readonly _pool?: Pool | null;
  _handleFatalError(error: Error): void;
  addCommand(command: Command): unknown;
  handlePacket(): void;
  execute(...args: unknown[]): unknown;
  rollback(callback: Callback): void;
  end(callback: () => void): void;
  destroy(): void;
  release(): void;
}

/** A pool, or a part of a cluster. */
export interface Lender {
  readonly _connectionQueue?: Queue<unknown>;
  getConnection(callback: Callback): void;
}

export interface Pool extends Lender {
  readonly _allConnections: Queue<Connection>;
  releaseConnection(connection: Connection): void;
}

interface Cluster {
  of(): Lender;
}

/** `mysql2/promise` wraps the objects of `mysql2`, and exports none of their classes. */
interface Mysql {
  createPool(options: object): Pool & { pool?: Pool };
  createPoolCluster(): Cluster & { poolCluster?: Cluster };
}

/** The prototype that defines a method. */
export function ownerOf<T extends object>(object: T | undefined, name: keyof T & string): T {
  let at = object;
  while (at && !Object.hasOwn(at, name)) at = Object.getPrototypeOf(at) as T | undefined;
  if (!at) throw unknownDriver("mysql2", `${name}()`, "3");
  return at;
}

export function classOf(connection: Connection): ConnectionClass {
  const prototype = Object.getPrototypeOf(connection) as Connection;
  return ownerOf(prototype, "addCommand").constructor as ConnectionClass;
}

export function checkMysql(given: unknown): Mysql {
  const mysql = Object(given) as Mysql;
  if (typeof mysql.createPool === "function" && typeof mysql.createPoolCluster === "function")
    return mysql;
  throw new TypeError(
    'makeCancellable() needs the mysql2 module, and not a pool or a connection.\nWrite import mysql from "mysql2/promise"; makeCancellable(mysql).',
  );
}

/** A pool whose connections lead nowhere. */
export function samplePool(mysql: Mysql): Pool {
  const pool = mysql.createPool({ stream: () => new node.stream.Writable(), connectTimeout: 0 });
  return pool.pool ?? pool;
}

export function sampleNamespace(mysql: Mysql): Lender {
  const cluster = mysql.createPoolCluster();
  return (cluster.poolCluster ?? cluster).of();
}

export function connectionPrototype(pool: Pool): Connection {
  if (typeof pool._connectionQueue?.removeOne !== "function")
    throw unknownDriver("mysql2", "queue in its pool", "3");
  pool.getConnection(noop);
  const sample = pool._allConnections.get(0);
  if (typeof sample?._commands?.unshift !== "function")
    throw unknownDriver("mysql2", "queue of commands", "3");
  for (const name of ["handlePacket", "_handleFatalError", "execute"] as const)
    ownerOf(sample, name);
  sample.on("error", noop).stream.destroy();
  return classOf(sample).prototype;
}
