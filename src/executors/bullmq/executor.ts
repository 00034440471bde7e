import { Queue, QueueEvents, QueueEventsProducer } from "bullmq";
import { badArgument } from "../../core/arguments.js";
import { cancelledError } from "../../core/errors.js";
import type { Future } from "../../core/future.js";
import { clearInterval, noop, PRINT, setInterval } from "../../core/host.js";
import { outsideTask } from "../../tasks/bridges.js";
import { BaseExecutor, BrokenExecutorError, OutsideFuture } from "../executor.js";
import { type Job, RemoteJob } from "../job.js";
import { captureContext, type Outcome, settleWith, uncloneable } from "../wire.js";
import { CANCEL_EVENT, pack, type Stored, unpack } from "./format.js";
import { checkRedis, Clients, type RedisOptions } from "./redis.js";

/** How often the oldest jobs and the cancelled ones are looked up, in case an event was missed. */
const SWEEP_INTERVAL = 1000;
const SWEEP_SIZE = 10;
/** How long Redis keeps a finished job whose submitter has gone, in seconds. */
const KEEP = { age: 3600 };

class QueuedJob extends OutsideFuture<unknown> {
  readonly id = crypto.randomUUID();
  readonly name: string;
  session: Session | undefined;
  added: Promise<unknown> = Promise.resolve();

  constructor(name: string) {
    super();
    this.name = name;
  }

  requestStop(): void {
    this.session?.review(this);
  }

  override describe(): string {
    return `the BullMQ job ${this.name}`;
  }
}

/** One set of connections, and the jobs that depend on it. If Redis is lost, the next job starts another. */
class Session {
  broken = false;
  readonly #clients: Clients;
  readonly #queue: Queue;
  readonly #producer: QueueEventsProducer;
  readonly #ready: Promise<unknown>;
  readonly #jobs = new Map<string, QueuedJob>();
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_INTERVAL);

  constructor(queueName: string, options: RedisOptions) {
    const clients = (this.#clients = new Clients(options));
    this.#queue = clients.add(new Queue(queueName, clients.settings));
    this.#producer = clients.add(new QueueEventsProducer(queueName, clients.settings));
    const events = clients.add(new QueueEvents(queueName, clients.settings));
    events.on("completed", ({ jobId, returnvalue }) => this.#completed(jobId, returnvalue));
    events.on("failed", ({ jobId, failedReason }) => this.#failed(jobId, failedReason));
    this.#ready = Promise.all([this.#queue.waitUntilReady(), events.waitUntilReady()]);
  }

  add(job: QueuedJob, data: Stored): void {
    this.#jobs.set(job.id, job);
    job.session = this;
    const options = { jobId: job.id, removeOnComplete: KEEP, removeOnFail: KEEP };
    job.added = this.#ready.then(() =>
      job.cancelRequest || job.done ? undefined : this.#queue.add(job.name, data, options),
    );
    this.#guard(job.added);
  }

  /** Looks a job up. Delivers it if it has ended, and stops it if that is wanted. */
  review(job: QueuedJob, onlyIfWaiting = false): void {
    this.#guard(
      job.added.then(async () => {
        const stored = await this.#queue.getJob(job.id);
        const wanted = onlyIfWaiting || job.cancelRequest !== undefined;
        if (stored?.finishedOn) {
          if (stored.returnvalue) this.#completed(job.id, stored.returnvalue);
          else this.#failed(job.id, stored.failedReason);
        } else if (wanted && (stored === undefined || (await this.#queue.remove(job.id)) === 1)) {
          this.#take(job.id)?.settle("cancelled", cancelledError("The executor was shut down"));
        } else if (stored === undefined) {
          this.#failed(job.id, "it was removed from the queue");
        } else if (job.cancelRequest !== undefined) {
          await this.#producer.publishEvent({ eventName: CANCEL_EVENT, jobId: job.id });
        }
      }),
    );
  }

  #sweep(): void {
    let place = 0;
    for (const job of this.#jobs.values())
      if (place++ < SWEEP_SIZE || job.cancelRequest) this.review(job);
  }

  #take(id: string): QueuedJob | undefined {
    const job = this.#jobs.get(id);
    this.#jobs.delete(id);
    return job;
  }

  #completed(id: string, stored: unknown): void {
    const job = this.#take(id);
    if (job === undefined) return;
    this.#queue.remove(id).catch(noop);
    try {
      settleWith(job, unpack(stored as Stored) as Outcome);
    } catch (error) {
      job.settle("failed", error);
    }
  }

  #failed(id: string, reason: string): void {
    this.#take(id)?.settle("failed", new BrokenExecutorError(`BullMQ gave the job up: ${reason}`));
  }

  #guard(request: Promise<unknown>): void {
    this.#clients.bounded(request).catch((error: unknown) => {
      if (this.broken) return;
      void this.close(true);
      for (const id of this.#jobs.keys()) this.#take(id)!.settle("failed", error);
    });
  }

  close(force: boolean): Promise<void> {
    this.broken = true;
    clearInterval(this.#sweeper);
    return this.#clients.close(force);
  }
}

/**
 * Runs jobs on whichever machines call `serveJobs` for the queue. Only a job's name is sent. A job
 * whose worker dies is started again, so it may run twice.
 *
 * @example
 * await using executor = new BullMQExecutor("images", { connection: { host: "127.0.0.1", port: 6379 } });
 * const thumbnail = await executor.submit<[string], Uint8Array>("resize", path);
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
  override submit<A extends unknown[], R = unknown>(
    job: Job<A, R> | string,
    ...args: A
  ): Future<Awaited<R>> {
    return super.submit(job as Job<A, R>, ...args);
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
      this.#session.add(queued, pack({ args, context: captureContext() }));
    } catch (error) {
      queued.settle("failed", uncloneable("arguments", error));
    }
    return queued;
  }

  /** @internal */
  cancelQueued(): void {
    for (const job of this.jobs as Set<QueuedJob>) job.session?.review(job, true);
  }

  /** @internal */
  async release(): Promise<void> {
    if (this.#session?.broken === false) await this.#session.close(false);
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
