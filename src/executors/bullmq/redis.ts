import type { ConnectionOptions } from "bullmq";
import { badArgument, checkDuration, checkOptions, checkString } from "../../core/arguments.js";
import { clearTimeout, LONGEST_TIMER, noop, setTimeout } from "../../core/host.js";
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
  checkOptions(call, options, ["connection", "prefix", "connectTimeout", ...extra]);
  if (typeof options?.connection !== "object")
    throw badArgument(
      `${call}: connection`,
      "Redis options such as { host, port }",
      options?.connection,
    );
  checkDuration(`${call}: connectTimeout`, options.connectTimeout ?? 0);
}

/** BullMQ's clients retry for ever. This puts a bound on them, and remembers why they fail. */
export class Clients {
  readonly settings: { connection: ConnectionOptions; prefix?: string };
  readonly #limit: number;
  readonly #clients: Client[] = [];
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

  bounded<T>(request: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => {
          const why = this.#lastError?.message || "it does not answer";
          reject(
            new BrokenExecutorError(`Redis could not be reached for ${this.#limit} ms: ${why}`, {
              cause: this.#lastError,
            }),
          );
        },
        Math.min(this.#limit, LONGEST_TIMER),
      );
      void request.then(resolve, reject).finally(() => clearTimeout(timer));
    });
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
    if (!force) await Promise.all(closing);
  }
}
