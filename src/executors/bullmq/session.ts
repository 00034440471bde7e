import { Queue } from "bullmq";
import { cancelledError } from "../../core/support/errors.js";
import { clearInterval, noop, setInterval } from "../../core/support/host.js";
import { BrokenExecutorError } from "../executor.js";
import { type Outcome, settleWith } from "../wire.js";
import { CANCEL_EVENT, type Stored, unpack } from "./format.js";
import type { QueuedJob } from "./queued-job.js";
import { brokenBy, Clients, type RedisOptions } from "./redis.js";
import { type JobState, Store } from "./store.js";
import { Uploader } from "./uploader.js";

/** How often the cancelled jobs and a share of the others are looked up, in case an event was missed. */
const SWEEP_INTERVAL = 1000;
const SWEEP_SIZE = 1000;
/** How many sweeps may miss a job before the events about it count as lost. */
const MOST_MISSES = 5;
/** The client takes a second to reconnect, so fewer bad sweeps than this prove nothing. */
const FEWEST_BAD_SWEEPS = 3;
/** Above this many, one slow pass over the queue costs Redis less than a quick one for each job. */
const CROWD = 32;
/** BullMQ's own length for the stream of events. Publishing with less would trim events unread. */
const MOST_EVENTS = 10_000;

/** One set of connections, and the jobs that depend on it. If Redis is lost, the next job starts another. */
export class Session {
  broken = false;
  readonly #clients: Clients;
  readonly #queue: Queue;
  readonly #store: Store;
  readonly #uploader: Uploader;
  readonly #jobs = new Map<string, QueuedJob>();
  readonly #unwanted = new Set<QueuedJob>();
  /** The jobs for the next review. Only one runs at a time, so a slow Redis gets no pile of them. */
  readonly #due = new Set<QueuedJob>();
  readonly #tidying = new Set<Promise<unknown>>();
  readonly #sweeper: NodeJS.Timeout;
  /** The ids that the sweeps have yet to come to, the oldest last. */
  #unswept: string[] = [];
  #found = 0;
  #reviewing = false;
  #reviewFailed = false;
  #badSweeps = 0;

  constructor(queueName: string, options: RedisOptions) {
    const clients = (this.#clients = new Clients(options, (error) => this.abort("failed", error)));
    this.#queue = clients.add(new Queue(queueName, clients.settings));
    this.#store = new Store(this.#queue, clients);
    this.#uploader = new Uploader(queueName, clients, this.#store, (job, error) =>
      this.#sent(job, error),
    );
    const events = clients.listen(queueName);
    events.on("completed", ({ jobId, returnvalue }) => this.#completed(jobId, returnvalue));
    events.on("failed", ({ jobId, failedReason }) => this.#failed(jobId, failedReason));
    events.on("removed", ({ jobId }) => {
      const job = this.#jobs.get(jobId);
      if (job === undefined) return;
      job.misses = MOST_MISSES;
      this.#review(job);
    });
    clients
      .connected(
        Promise.all([this.#queue.waitUntilReady(), events.waitUntilReady(), this.#uploader.ready]),
      )
      .catch((error: unknown) => this.abort("failed", error));
    this.#sweeper = setInterval(() => this.#sweep(), SWEEP_INTERVAL);
  }

  add(job: QueuedJob, data: Stored): void {
    this.#jobs.set(job.id, job);
    job.session = this;
    this.#uploader.add(job, { ...data, reply: "parts" });
  }

  /** Takes a job out of the queue. If it is running, stops it only if it was cancelled. */
  withdraw(job: QueuedJob): void {
    if (!this.#jobs.has(job.id)) return;
    this.#unwanted.add(job);
    if (this.#uploader.withdraw(job)) queueMicrotask(() => this.#removed(job.id));
    else this.#review(job);
  }

  #sent(job: QueuedJob, error: unknown): void {
    if (job.stage !== "sending") return;
    if (error !== undefined) {
      const broken = brokenBy("Redis did not take the job", error);
      // Without a reply from Redis, the job may be there all the same.
      if ((error as Error).name !== "ReplyError") return this.#fail(job.id, broken);
      return void this.#take(job.id)?.settle("failed", broken);
    }
    job.stage = "stored";
    if (job.unwanted) this.#review(job);
  }

  /** Each finished job that the last sweep found widens this one, since events are lost in runs. */
  #sweep(): void {
    this.#badSweeps = this.#uploader.down || this.#reviewFailed ? this.#badSweeps + 1 : 0;
    if (this.#badSweeps > Math.max(this.#clients.limit / SWEEP_INTERVAL, FEWEST_BAD_SWEEPS))
      return this.abort("failed", this.#clients.unreachable());
    if (this.#jobs.size === 0) this.#reviewFailed = false;
    let room = SWEEP_SIZE + 10 * this.#found;
    this.#found = 0;
    if (this.#unswept.length === 0) this.#unswept = [...this.#jobs.keys()].reverse();
    while (room > 0 && this.#unswept.length > 0) {
      const job = this.#jobs.get(this.#unswept.pop()!);
      if (job === undefined) continue;
      room--;
      this.#review(job);
    }
    for (const job of this.#unwanted) this.#review(job);
  }

  /** Looks a job up soon. Delivers it if it has ended, and stops it if that is wanted. */
  #review(job: QueuedJob): void {
    this.#due.add(job);
    if (this.#reviewing) return;
    this.#reviewing = true;
    queueMicrotask(() => void this.#reviewDue());
  }

  async #reviewDue(): Promise<void> {
    while (this.#due.size > 0 && !this.broken) {
      const jobs = [...this.#due];
      this.#due.clear();
      const review = this.#reviewAll(jobs).then(
        () => (this.#reviewFailed = false),
        (error: Error) => {
          this.#reviewFailed = true;
          this.#clients.report(error);
        },
      );
      await this.#clients.bounded(review).catch((error: unknown) => this.abort("failed", error));
    }
    this.#reviewing = false;
  }

  async #reviewAll(jobs: QueuedJob[]): Promise<void> {
    const unwanted = new Set(jobs.filter((job) => job.unwanted && job.stage === "stored"));
    if (unwanted.size > CROWD) {
      const ids = await this.#store.removeWaiting([...unwanted].map((job) => job.id));
      for (const id of ids) this.#removed(id);
    }
    const left = jobs.filter((job) => !job.done);
    for (let start = 0; start < left.length; start += SWEEP_SIZE) {
      const batch = left.slice(start, start + SWEEP_SIZE);
      // One that is still being sent is asked about too, which shows whether Redis is alive.
      const stored = batch.map((job) => job.stage === "stored");
      const states = await this.#store.states(batch.map((job) => job.id));
      await Promise.all(
        batch.map(async (job, index) => {
          if (stored[index] && job.stage === "stored" && !job.done)
            await this.#act(job, states[index]!, unwanted.has(job));
        }),
      );
    }
  }

  /** A job that was cancelled during the review is not yet `unwanted`: it may be one of a crowd. */
  async #act(job: QueuedJob, state: JobState, unwanted: boolean): Promise<void> {
    if (state === "gone") {
      if (++job.misses > MOST_MISSES) this.#removed(job.id);
    } else if (state === "completed") {
      this.#found++;
      this.#completed(job.id);
    } else if (state === "failed") {
      this.#found++;
      this.#failed(job.id, await this.#store.failedReason(job.id));
    } else if (unwanted) {
      // A job that has just finished is removed all the same. Only the order of the events tells.
      const running = state === "running" || (await this.#queue.remove(job.id)) !== 1;
      if (running && job.cancelRequest !== undefined) await this.#publishCancel(job.id);
      this.#clients.heard();
    }
  }

  /** A full Redis refuses it. That is no reason to fail other jobs, and each sweep tries again. */
  async #publishCancel(jobId: string): Promise<void> {
    try {
      await this.#queue.getBackend().publishEvent({ event: CANCEL_EVENT, jobId }, MOST_EVENTS);
    } catch (error) {
      this.#clients.report(error as Error);
      if (!this.broken) this.#clients.warn("A cancel could not be sent yet", error as Error);
    }
  }

  #take(id: string): QueuedJob | undefined {
    const job = this.#jobs.get(id);
    if (job === undefined) return undefined;
    this.#jobs.delete(id);
    this.#unwanted.delete(job);
    this.#due.delete(job);
    this.#uploader.withdraw(job);
    job.session = undefined;
    return job;
  }

  #completed(id: string, returned?: unknown): void {
    const job = this.#jobs.get(id);
    if (job === undefined || job.stage === "fetching") return;
    job.stage = "fetching";
    this.#store.result(id, returned as Stored | undefined).then(
      (stored) => {
        if (this.#take(id) === undefined) return;
        this.#tidy(id);
        try {
          settleWith(job, unpack(stored) as Outcome);
        } catch (error) {
          job.settle("failed", error);
        }
      },
      (error: unknown) => this.#fail(id, brokenBy("The job's result could not be fetched", error)),
    );
  }

  #failed(id: string, reason: string): void {
    this.#fail(id, new BrokenExecutorError(`BullMQ gave the job up: ${reason}`));
  }

  #fail(id: string, error: Error): void {
    const job = this.#take(id);
    if (job === undefined) return;
    this.#tidy(id);
    job.settle("failed", error);
  }

  #removed(id: string): void {
    if (this.#jobs.get(id)?.unwanted !== true) this.#failed(id, "it was removed from the queue");
    else this.#take(id)!.settle("cancelled", cancelledError("The executor was shut down"));
  }

  /** If this fails, what is left expires. */
  #tidy(id: string): void {
    const tidying: Promise<unknown> = Promise.all([
      this.#store.deleteResult(id),
      this.#queue.remove(id),
    ])
      .catch(noop)
      .then(() => this.#tidying.delete(tidying));
    this.#tidying.add(tidying);
  }

  /** Drops the connections, and ends every job with `error`. */
  abort(state: "failed" | "cancelled", error: unknown): void {
    if (this.broken) return;
    void this.close(true);
    for (const id of this.#jobs.keys()) this.#take(id)!.settle(state, error);
  }

  async close(force: boolean): Promise<void> {
    this.broken = true;
    clearInterval(this.#sweeper);
    if (!force) await this.#clients.bounded(Promise.all(this.#tidying)).catch(() => (force = true));
    await this.#clients.close(force);
  }
}
