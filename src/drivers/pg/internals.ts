// What the adapter uses of `pg` and `pg-pool`, much of it private.
import type { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import { unknownDriver } from "../patch.js";

export type Callback = (error: unknown, ...results: unknown[]) => void;

export interface Query {
  callback: Callback;
}

export interface Connection extends EventEmitter {
  stream: Socket;
  connect(port: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processId: number, secretKey: unknown): void;
}

export interface Client extends EventEmitter {
  readonly host: string;
  readonly port: number;
  readonly ssl: unknown;
  readonly sslNegotiation?: string;
  readonly processID: number;
  readonly secretKey: unknown;
  readonly connection: Connection;
  readonly _Promise: PromiseConstructor;
  // Older versions have the first two without the underscore, and no pipeline.
  readonly _activeQuery?: Query | null;
  readonly _queryQueue?: Query[];
  readonly _sentQueryQueue?: Query[];
  _pulseQueryQueue(): void;
  query(...args: unknown[]): unknown;
  end(callback: () => void): void;
  release: (destroy?: unknown) => void;
}

export interface Pool {
  readonly Promise: PromiseConstructor;
  readonly options: { stream?: unknown };
  readonly _pendingQueue: unknown[];
  connect(callback?: Callback): unknown;
}

export interface Pg {
  readonly Client: { new (options: object): Client; prototype: Client };
  readonly Pool: { new (): Pool; prototype: Pool };
}

export function queueOf(client: Client): Query[] {
  return client._queryQueue ?? Reflect.get(client, "queryQueue");
}

export function activeQueryOf(client: Client): Query | undefined {
  return (
    (client._queryQueue ? client._activeQuery : Reflect.get(client, "activeQuery")) ?? undefined
  );
}

export function checkPg(given: unknown): Pg {
  const pg = Object(given) as Pg;
  if (typeof pg.Client !== "function" || typeof pg.Pool !== "function") {
    throw new TypeError(
      'makeCancellable() needs the pg module, and not a pool or a client.\nWrite import pg from "pg"; makeCancellable(pg).',
    );
  }
  const client = new pg.Client({});
  const parts = {
    "queue of queries":
      Array.isArray(queueOf(client)) && typeof client._pulseQueryQueue === "function",
    "cancel request, as pg-native has none": typeof client.connection?.cancel === "function",
    "queue in its pool": Array.isArray(new pg.Pool()._pendingQueue),
  };
  const missing = Object.entries(parts).find(([, present]) => !present);
  if (missing !== undefined) throw unknownDriver("pg", missing[0], "8");
  return pg;
}
