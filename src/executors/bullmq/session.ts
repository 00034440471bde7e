import { Queue, QueueEvents, QueueEventsProducer } from "bullmq";
import { cancelledError } from "../../core/errors.js";
import { clearInterval, noop, setInterval } from "../../core/host.js";
import { BrokenExecutorError, OutsideFuture } from "../executor.js";
import { type Outcome, settleWith } from "../wire.js";
import { CANCEL_EVENT, type Stored, unpack } from "./format.js";
import { Clients, type RedisOptions } from "./redis.js";

/** How often the oldest jobs and the cancelled ones are looked up, in case an event was missed. */
const SWEEP_INTERVAL = 1000;
const SWEEP_SIZE = 10;
/** How many lookups may miss a job before the events about it count as lost. */
const MOST_MISSES = 5;
/** How long Redis keeps a finished job whose submitter has gone, in seconds. */
const KEEP = { age: 3600 };

export class QueuedJob extends OutsideFuture<unknown> {
  readonly id = crypto.randomUUID();
  readonly name: string;
  session: Session | undefined;
  /** Gives `undefined` if the job never went to Redis. */
  added: Promise<unknown> = Promise.resolve();
  /** It is to be taken out of the queue, unless it has started. */
  unwanted = false;
  misses = 0;

  constructor(name: string) {
    super();
    this.name = name;
  }

  requestStop(): void {
    this.unqueue();
  }

  unqueue(): void {
    this.unwanted = true;
    this.session?.review(this);
  }

  override describe(): string {
    return `the BullMQ job ${this.name}`;
  }
}

/** One set of connections, and the jobs that depend on it. If Redis is lost, the next job starts another. */
export class Session {
  broken = false;
  readonly #clients: Clients;
  readonly #queue: Queue;
  readonly #producer: QueueEventsProducer;
  readonly #ready: Promise<unknown>;
  readonly #jobs = new Map<string, QueuedJob>();
  readonly #sweeper: NodeJS.Timeout;
  #found = 0;

  constructor(queueName: string, options: RedisOptions) {
    const clients = (this.#clients = new Clients(options));
    this.#queue = clients.add(new Queue(queueName, clients.settings));
    this.#producer = clients.add(new QueueEventsProducer(queueName, clients.settings));
    const events = clients.add(new QueueEvents(queueName, clients.settings));
    events.on("completed", ({ jobId, returnvalue }) => this.#completed(jobId, returnvalue));
    events.on("failed", ({ jobId, failedReason }) => this.#failed(jobId, failedReason));
    events.on("removed", ({ jobId }) => this.#removed(jobId));
    this.#ready = Promise.all([this.#queue.waitUntilReady(), events.waitUntilReady()]);
    this.#sweeper = setInterval(() => this.#sweep(), SWEEP_INTERVAL);
  }

  add(job: QueuedJob, data: Stored): void {
    this.#jobs.set(job.id, job);
    job.session = this;
    const options = { jobId: job.id, removeOnComplete: KEEP, removeOnFail: KEEP };
    job.added = this.#ready.then(() =>
      job.unwanted || job.done ? undefined : this.#queue.add(job.name, data, options),
    );
    this.#guard(job.added);
  }

  /** Looks a job up. Delivers it if it has ended, and stops it if that is wanted. */
  review(job: QueuedJob): void {
    this.#guard(
      job.added.then(async (added) => {
        if (added === undefined) return this.#removed(job.id);
        const stored = await this.#queue.getJob(job.id);
        if (job.done) return;
        if (stored === undefined) {
          if (++job.misses > MOST_MISSES) this.#removed(job.id);
        } else if (stored.finishedOn) {
          this.#found++;
          if (stored.returnvalue) this.#completed(job.id, stored.returnvalue);
          else this.#failed(job.id, stored.failedReason);
        } else if (job.unwanted) {
          // A job that has just finished is removed all the same. Only the order of the events tells.
          const running = (await this.#queue.remove(job.id)) !== 1;
          if (running && job.cancelRequest !== undefined)
            await this.#producer.publishEvent({ eventName: CANCEL_EVENT, jobId: job.id });
        }
      }),
    );
  }

  /** Each finished job that the last sweep found widens this one, since events are lost in runs. */
  #sweep(): void {
    let room = SWEEP_SIZE * (1 + this.#found);
    this.#found = 0;
    for (const job of this.#jobs.values()) if (room-- > 0 || job.unwanted) this.review(job);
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

  #removed(id: string): void {
    if (this.#jobs.get(id)?.unwanted !== true) this.#failed(id, "it was removed from the queue");
    else this.#take(id)!.settle("cancelled", cancelledError("The executor was shut down"));
  }

  #guard(request: Promise<unknown>): void {
    this.#clients.bounded(request).catch((error: unknown) => this.abort("failed", error));
  }

  /** Drops the connections, and ends every job with `error`. */
  abort(state: "failed" | "cancelled", error: unknown): void {
    if (this.broken) return;
    void this.close(true);
    for (const id of this.#jobs.keys()) this.#take(id)!.settle(state, error);
  }

  close(force: boolean): Promise<void> {
    this.broken = true;
    clearInterval(this.#sweeper);
    return this.#clients.close(force);
  }
}
