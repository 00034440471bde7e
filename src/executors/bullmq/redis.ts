import { type ConnectionOptions, QueueEvents } from "bullmq";
import {
  badArgument,
  checkDuration,
  checkOptions,
  checkString,
  outOfRange,
} from "../../core/support/arguments.js";
import { clearInterval, LONGEST_TIMER, noop, setInterval, warn } from "../../core/support/host.js";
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
    isCluster?: unknown;
    options?: { maxRetriesPerRequest?: unknown };
  } | null;
  const retries = client?.duplicate === undefined ? null : client.options?.maxRetriesPerRequest;
  // BullMQ refuses it too, but only after it has opened a connection, which it then leaks.
  if (typeof retries === "number" && retries > 0)
    throw outOfRange(`${call}: the connection's maxRetriesPerRequest`, "null", retries);
  if (client?.isCluster === true && !/^[^{]*\{[^}]+\}/.test(`${options.prefix}:${queueName}`))
    throw outOfRange(
      `${call}: prefix`,
      'in braces on Redis Cluster, as in "{bull}"',
      options.prefix,
    );
  checkDuration(`${call}: connectTimeout`, options.connectTimeout ?? 0);
}

/** Silence is counted in ticks, so that a blocked event loop counts as one tick, however long it was. */
const TICKS = 10;

/** Replies that come from how Redis is set up, so that trying again is of no use. */
const LASTING =
  /^(NOPERM|NOAUTH|WRONGPASS|WRONGTYPE|CROSSSLOT|MOVED)\b|unknown (redis )?command|user executing the script|ACL failure|non local key|undeclared key/i;
/** The least time between two warnings, in milliseconds. */
const QUIET = 60_000;

export function brokenBy(what: string, cause: unknown): BrokenExecutorError {
  if (cause instanceof BrokenExecutorError) return cause;
  const { message, code } = cause as NodeJS.ErrnoException;
  const hint = /^(CROSSSLOT|MOVED)/.test(message)
    ? '. Redis Cluster needs a Cluster client, and a prefix in braces such as "{bull}".'
    : "";
  return new BrokenExecutorError(`${what}: ${message || code}${hint}`, { cause });
}

/** BullMQ's clients retry for ever, and in silence. This puts a bound on them, and tells why they fail. */
export class Clients {
  readonly settings: { connection: ConnectionOptions; prefix?: string };
  readonly limit: number;
  /** Whether an error that may pass is worth a warning. It is not if a caller is about to get it. */
  warns = false;
  closed = false;
  readonly #refused: (error: Error) => void;
  readonly #clients = new Set<Client>();
  readonly #waiting = new Set<(error: Error) => void>();
  #watchdog: NodeJS.Timeout | undefined;
  #silentTicks = 0;
  #lastError: Error | undefined;
  #warnedAt = -Infinity;

  /** `refused` gets the errors that will not pass. */
  constructor(
    { connection, prefix, connectTimeout = 5000 }: RedisOptions,
    refused: (error: Error) => void,
  ) {
    this.#refused = refused;
    this.settings = prefix === undefined ? { connection } : { connection, prefix };
    this.limit = connectTimeout;
  }

  add<C extends Client>(client: C): C {
    client.on("error", (error) => {
      this.report(error);
      // Unless it is closing by now, BullMQ starts a long timer to try again, which holds the process.
      if (LASTING.test(error.message)) client.close().catch(noop);
    });
    this.#clients.add(client);
    return client;
  }

  /** Starts to read the queue's events. */
  listen(queueName: string): QueueEvents {
    const events = this.add(new QueueEvents(queueName, { ...this.settings, autorun: false }));
    // BullMQ reads no events if it may not name the connection, though the name is only for show.
    const backend = events.getBackend();
    const setName = backend.setName.bind(backend);
    backend.setName = (name) => setName(name).catch(noop);
    events.run().catch((error: Error) => this.report(error));
    return events;
  }

  report(error: Error): void {
    this.#lastError = error;
    if (LASTING.test(error.message)) this.#refused(brokenBy("Redis refused a command", error));
    else if (this.warns) this.warn("The queue has a fault, and will try again", error);
  }

  warn(what: string, error: Error): void {
    if (performance.now() - this.#warnedAt < QUIET) return;
    this.#warnedAt = performance.now();
    warn("ASYNCIO_REDIS_ERROR", brokenBy(what, error).message);
  }

  /** Redis has answered a part of a longer request. */
  heard(): void {
    this.#silentTicks = 0;
  }

  /** Closes one client by force, and with it the commands that it would send again. */
  drop(client: Client): void {
    this.#clients.delete(client);
    // A client that has never connected does not finish closing unless its backend is forced.
    client.getBackend().close(true).catch(noop);
    client.close(true).catch(() => client.disconnect().catch(noop));
  }

  /** Fails if Redis answers no request at all for the limit. A long line of requests is no silence. */
  bounded<T>(request: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#waiting.add(reject);
      this.#watchdog ??= setInterval(
        () => this.#tick(),
        Math.min(this.limit / TICKS, LONGEST_TIMER),
      );
      void request.then(resolve, reject).finally(() => {
        this.#silentTicks = 0;
        if (this.#waiting.delete(reject) && this.#waiting.size === 0) this.#stopWatching();
      });
    });
  }

  connected(ready: Promise<unknown>): Promise<unknown> {
    return this.bounded(ready).catch((error: unknown) => {
      throw brokenBy("Redis could not be used", error);
    });
  }

  unreachable(): BrokenExecutorError {
    const why = this.#lastError?.message || "it does not answer";
    return new BrokenExecutorError(`Redis could not be reached for ${this.limit} ms: ${why}`, {
      cause: this.#lastError,
    });
  }

  #tick(): void {
    if (++this.#silentTicks <= TICKS) return;
    const error = this.unreachable();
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
    this.warns = false;
    this.closed = true;
    if (force) {
      for (const client of this.#clients) this.drop(client);
      return this.#stopWatching();
    }
    await Promise.all(
      [...this.#clients].map((client) =>
        this.bounded(client.close()).catch(() => this.drop(client)),
      ),
    );
  }
}
