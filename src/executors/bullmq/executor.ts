import { badArgument } from "../../core/support/arguments.js";
import { cancelledError } from "../../core/support/errors.js";
import type { Future } from "../../core/futures/future.js";
import { PRINT, setTimeout } from "../../core/support/host.js";
import { outsideTask } from "../../foreign/bridges.js";
import type { MapOptions } from "../../tasks/map.js";
import { BaseExecutor, type OutsideFuture } from "../executor.js";
import { type Job, RemoteJob } from "../job.js";
import { captureContext, uncloneable } from "../wire.js";
import { pack } from "./format.js";
import { checkRedis, type RedisOptions } from "./redis.js";
import { QueuedJob } from "./queued-job.js";
import { Session } from "./session.js";

/** How long the last cancels have to reach Redis once the loop has closed, in milliseconds. */
const GIVE_UP_DELAY = 1000;

/**
 * Runs jobs on whichever machines call `serveJobs` for the queue. Only a job's name is sent. A job
 * whose worker dies is started again, so it may run twice.
 *
 * @example
 * await using executor = new BullMQExecutor("images", { connection: { host: "127.0.0.1", port: 6379 } });
 * const thumbnail = await executor.submit<Uint8Array>("resize", path);
 */
export class BullMQExecutor extends BaseExecutor {
  /** @internal */
  readonly width = 16;
  readonly #queueName: string;
  readonly #options: RedisOptions;
  #session: Session | undefined;

  constructor(queueName: string, options: RedisOptions) {
    checkRedis("new BullMQExecutor()", queueName, options);
    super();
    this.#queueName = queueName;
    this.#options = options;
  }

  /** `job` is a name given to `serveJobs`, or a function or `remote` job that has that name. */
  override submit<R = unknown>(job: string, ...args: unknown[]): Future<R>;
  override submit<A extends unknown[], R>(job: Job<A, R>, ...args: A): Future<Awaited<R>>;
  override submit(job: unknown, ...args: unknown[]): Future {
    return super.submit(job as Job<unknown[], unknown>, ...args);
  }

  override map<R = unknown>(
    job: string,
    items: Iterable<unknown> | AsyncIterable<unknown>,
    options?: MapOptions,
  ): AsyncIterableIterator<R, void, undefined>;
  override map<T, R>(
    job: Job<[T], R>,
    items: Iterable<T> | AsyncIterable<T>,
    options?: MapOptions,
  ): AsyncIterableIterator<Awaited<R>, void, undefined>;
  override map(
    job: unknown,
    items: Iterable<unknown> | AsyncIterable<unknown>,
    options?: MapOptions,
  ): AsyncIterableIterator<unknown, void, undefined> {
    return super.map(job as Job<[unknown], unknown>, items, options);
  }

  /** @internal */
  override checkJob(call: string, job: unknown): void {
    if (!nameOf(job))
      throw badArgument(
        `${call}(): job`,
        "a name that serveJobs knows, or a function of that name",
        job,
      );
  }

  /** @internal */
  start(job: unknown, args: unknown[]): OutsideFuture<unknown> {
    if (this.#session?.broken !== false)
      this.#session = outsideTask(() => new Session(this.#queueName, this.#options));
    const queued = new QueuedJob(nameOf(job)!);
    try {
      this.#session.add(queued, pack({ args, context: captureContext() }, args));
    } catch (error) {
      queued.settle("failed", uncloneable("arguments", error));
    }
    return queued;
  }

  /** @internal */
  cancelQueued(): void {
    for (const job of this.jobs as Set<QueuedJob>) job.unqueue();
  }

  /** @internal */
  async release(): Promise<void> {
    if (this.#session?.broken === false) await this.#session.close(false);
  }

  /** @internal */
  override destroy(): void {
    this.cancelAll();
    const giveUp = (): void =>
      this.#session?.abort("cancelled", cancelledError("The loop was closed"));
    setTimeout(giveUp, GIVE_UP_DELAY).unref();
  }

  /** @internal */
  [PRINT](): string {
    return `<BullMQExecutor ${this.#queueName} jobs=${this.jobs.size}${this.accepting ? "" : " shut down"}>`;
  }
}

function nameOf(job: unknown): string | undefined {
  if (job instanceof RemoteJob) return job.exportName;
  return typeof job === "function" ? job.name : typeof job === "string" ? job : undefined;
}
