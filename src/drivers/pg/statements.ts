import { errorCode } from "../../core/support/errors.js";
import { noop } from "../../core/support/host.js";
import type { Driver } from "../adapt.js";
import type { DriverHooks, Statement } from "../driver.js";
import { callBack } from "../patch.js";
import { sendCancelRequest } from "./cancel-request.js";
import { activeQueryOf, type Callback, type Client, type Query, queueOf } from "./internals.js";

const QUERY_CANCELED = "57014";

export class PgStatement implements Statement<Client> {
  readonly connection: Client;
  readonly sql: string;
  readonly #original: Client["query"];
  readonly #config: unknown;
  readonly #values: unknown;
  /** `pg`'s own object for it. */
  query: Query | undefined = undefined;

  constructor(
    client: Client,
    original: Client["query"],
    config: string | { text?: unknown },
    values: unknown,
  ) {
    const text = typeof config === "string" ? config : config.text;
    this.connection = client;
    // A prepared statement may be given by its name alone.
    this.sql = typeof text === "string" ? text : "";
    this.#original = original;
    this.#config = config;
    this.#values = values;
  }

  send(): Promise<unknown> {
    const client = this.connection;
    let done!: Callback;
    const result = new Promise((resolve, reject) => {
      done = (error, value) => (error ? reject(error) : resolve(value));
    });
    const before = newestQuery(client);
    this.#original.call(client, this.#config, this.#values, done);
    const newest = newestQuery(client);
    if (newest !== before) this.query = newest;
    return result;
  }

  rollBack(): Promise<unknown> {
    return new PgStatement(this.connection, this.#original, "ROLLBACK", undefined).send();
  }
}

function newestQuery(client: Client): Query | undefined {
  return queueOf(client).at(-1) ?? client._sentQueryQueue?.at(-1) ?? activeQueryOf(client);
}

async function stop({ connection: client, query }: PgStatement): Promise<void> {
  if (query === undefined) return;
  const place = queueOf(client).indexOf(query);
  if (place >= 0) {
    queueOf(client).splice(place, 1);
    return query.callback({ code: QUERY_CANCELED });
  }
  // A cancel request names only the connection, so nothing else may be at the server, or set off meanwhile.
  if (activeQueryOf(client) !== query || (client._sentQueryQueue?.length ?? 0) > 0) return;
  client._pulseQueryQueue = noop;
  try {
    await sendCancelRequest(client);
  } finally {
    Reflect.deleteProperty(client, "_pulseQueryQueue");
    client._pulseQueryQueue();
  }
}

export const HOOKS: DriverHooks<PgStatement> = {
  stop,
  wasStopped: (error) => errorCode(error) === QUERY_CANCELED,
  wasRolledBack: (result) => (result as { command?: string }).command === "ROLLBACK",
  rollBack: (statement) => statement.rollBack(),
  drop({ connection: client }) {
    client.end(noop);
    client.connection.stream.destroy();
  },
};

/** Gives the error the stack of its caller, as `pg` does, in place of one that leads to a socket. */
function restack(error: unknown): never {
  if (errorCode(error) !== undefined) Error.captureStackTrace(error as object);
  throw error;
}

export function wrapQuery(driver: Driver<PgStatement>, original: Client["query"]): Client["query"] {
  return function (this: Client, ...args: unknown[]) {
    const [config, second, third] = args as [
      { submit?: unknown; callback?: unknown },
      unknown,
      unknown,
    ];
    const callback = third ?? (typeof second === "function" ? second : config?.callback);
    // A cursor or a stream drives the connection by itself, and `pg` words its own refusals.
    const theirs = config === undefined || config === null || typeof config.submit === "function";
    if (theirs || (callback && typeof callback !== "function")) return original.apply(this, args);
    // `pg` writes the callback into the object, where the next use of it would find ours.
    const own = typeof config === "object" ? copyOf(config) : config;
    const result = driver.query(
      new PgStatement(this, original, own as never, second === callback ? undefined : second),
    );
    if (!callback) return this._Promise.resolve(result.catch(restack));
    return void result.then(
      (value) => callBack(callback as Function, undefined, null, value),
      (error: unknown) => callBack(callback as Function, undefined, error),
    );
  };
}

/** A tagged template's text may be a getter of its class. */
function copyOf(config: object): object {
  const copy = { ...config } as Record<string, unknown>;
  if (Object.getPrototypeOf(config) === Object.prototype) return copy;
  for (const key of ["text", "values", "name", "types", "rowMode"])
    copy[key] = Reflect.get(config, key);
  return copy;
}
