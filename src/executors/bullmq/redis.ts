import type { ConnectionOptions } from "bullmq";
import {
  badArgument,
  checkDuration,
  checkOptions,
  checkString,
  outOfRange,
} from "../../core/arguments.js";
import { clearInterval, LONGEST_TIMER, noop, setInterval } from "../../core/host.js";
import { BrokenExecutorError } from "../executor.js";

export interface RedisOptions {
  /** As for BullMQ, such as `{ host, port }`. */
  connection: ConnectionOptions;
  /** BullMQ's prefix for keys. */
  prefix?: string | undefined;
  /** How long Redis may be silent before it counts as unreachable, in ms. The default is 5,000. */
  connectTimeout?: number | undefined;
}

interface Client {
  on(event: "error", listener: (error: Error) => void): unknown;
  close(force?: boolean): Promise<void>;
  disconnect(): Promise<void>;
  getBackend(): { close(force?: boolean): Promise<void> };
}

export function checkRedis(
  call: string,
  queueName: string,
  options: RedisOptions,
  extra: string[] = [],
): void {
  checkString(`${call}: queueName`, queueName);
  if (!/^[^:]+$/.test(queueName))
    throw outOfRange(`${call}: queueName`, 'a name without ":"', queueName);
  checkOptions(call, options, ["connection", "prefix", "connectTimeout", ...extra]);
  if (typeof options?.connection !== "object")
    throw badArgument(
      `${call}: connection`,
      "Redis options such as { host, port }",
      options?.connection,
    );
  const client = options.connection as {
    duplicate?: unknown;
    options?: { maxRetriesPerRequest?: unknown };
  } | null;
  const retries = client?.duplicate === undefined ? null : client.options?.maxRetriesPerRequest;
  // BullMQ refuses it too, but only after it has opened a connection, which it then leaks.
  if (typeof retries === "number" && retries > 0)
    throw outOfRange(`${call}: the connection's maxRetriesPerRequest`, "null", retries);
  checkDuration(`${call}: connectTimeout`, options.connectTimeout ?? 0);
}

/** Silence is counted in ticks, so that a blocked event loop counts as one tick, however long it was. */
const TICKS = 10;

/** BullMQ's clients retry for ever. This puts a bound on them, and remembers why they fail. */
export class Clients {
  readonly settings: { connection: ConnectionOptions; prefix?: string };
  readonly #limit: number;
  readonly #clients: Client[] = [];
  readonly #waiting = new Set<(error: Error) => void>();
  #watchdog: NodeJS.Timeout | undefined;
  #silentTicks = 0;
  #lastError: Error | undefined;

  constructor({ connection, prefix, connectTimeout = 5000 }: RedisOptions) {
    this.settings = prefix === undefined ? { connection } : { connection, prefix };
    this.#limit = connectTimeout;
  }

  add<C extends Client>(client: C): C {
    client.on("error", (error) => (this.#lastError = error));
    this.#clients.push(client);
    return client;
  }

  /** Fails if Redis answers no request at all for the limit. A long line of requests is no silence. */
  bounded<T>(request: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#waiting.add(reject);
      this.#watchdog ??= setInterval(
        () => this.#tick(),
        Math.min(this.#limit / TICKS, LONGEST_TIMER),
      );
      void request.then(resolve, reject).finally(() => {
        this.#silentTicks = 0;
        if (this.#waiting.delete(reject) && this.#waiting.size === 0) this.#stopWatching();
      });
    });
  }

  #tick(): void {
    if (++this.#silentTicks <= TICKS) return;
    const why = this.#lastError?.message || "it does not answer";
    const error = new BrokenExecutorError(
      `Redis could not be reached for ${this.#limit} ms: ${why}`,
      { cause: this.#lastError },
    );
    for (const reject of this.#waiting) reject(error);
    this.#stopWatching();
  }

  #stopWatching(): void {
    clearInterval(this.#watchdog);
    this.#watchdog = undefined;
    this.#waiting.clear();
    this.#silentTicks = 0;
  }

  /** In good order if Redis answers, and by force if it does not or `force` is set. */
  async close(force: boolean): Promise<void> {
    const closing = this.#clients.map(async (client) => {
      // A client that has never connected does not finish closing unless its backend is forced.
      if (force) client.getBackend().close(true).catch(noop);
      try {
        await (force ? client.close(true) : this.bounded(client.close()));
      } catch {
        client.disconnect().catch(noop);
      }
    });
    if (force) this.#stopWatching();
    else await Promise.all(closing);
  }
}
