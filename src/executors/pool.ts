import { availableParallelism } from "node:os";
import { checkDuration, checkInteger, checkOptions } from "../core/arguments.js";
import { defaultLoop, scopeStorage } from "../core/current.js";
import { Deque } from "../core/deque.js";
import { clearTimeout, LONGEST_TIMER, PRINT, setTimeout } from "../core/host.js";
import { BaseExecutor, type BrokenExecutorError, OutsideFuture } from "./executor.js";
import { receiveCalls } from "./expose.js";
import { codeOf, type Job, type JobCode, transfersIn } from "./job.js";
import type { Link, LinkEvents, OpenLink } from "./link.js";
import { openProcess } from "./process-link.js";
import { openThread } from "./thread-link.js";
import { captureContext, type Outcome, settleWith, uncloneable } from "./wire.js";

export interface PoolOptions {
  /** The most workers. They start as they are needed. */
  maxWorkers?: number | undefined;
  /** How long a cancelled job has to stop before its worker is terminated, in ms. The default is 1,000. */
  grace?: number | undefined;
  /** The most heap for each worker, in megabytes. */
  maxHeapMb?: number | undefined;
}

/** How long an idle worker has to exit by itself, in milliseconds. */
const RETIREMENT = 1000;

class PoolJob extends OutsideFuture<unknown> {
  readonly code: JobCode;
  readonly context = captureContext();
  readonly transfers: ArrayBuffer[] | undefined;
  readonly #name: string;
  args: unknown[];
  worker: PoolWorker | undefined = undefined;

  constructor(code: JobCode, name: string, args: unknown[]) {
    super();
    this.code = code;
    this.#name = name;
    this.args = args;
    this.transfers = transfersIn(args);
  }

  requestStop(): void {
    this.args = [];
    if (this.worker === undefined) this.settle("cancelled", undefined);
    else this.worker.cancelJob();
  }

  override describe(): string {
    return `${this.worker ? "the running" : "the queued"} job ${this.#name || "(anonymous)"}`;
  }
}

/** One thread or process. It runs one job at a time, so terminating it harms no other. */
class PoolWorker implements LinkEvents {
  readonly exited: Promise<void>;
  readonly #pool: Pool;
  readonly #link: Link;
  #job: PoolJob | undefined;
  #jobId = 0;
  #killTimer: NodeJS.Timeout | undefined;
  #killed = false;
  #onExit!: () => void;

  constructor(pool: Pool, open: OpenLink, maxHeapMb: number | undefined) {
    this.#pool = pool;
    this.exited = new Promise((resolve) => (this.#onExit = resolve));
    this.#link = scopeStorage.run(defaultLoop().root, open, this, maxHeapMb);
  }

  /** Returns false if the job could not be sent, and has failed. */
  start(job: PoolJob): boolean {
    try {
      this.#jobId = (this.#jobId % 2 ** 30) + 1;
      this.#link.send([this.#jobId, job.code, job.args, job.context], job.transfers);
    } catch (error) {
      job.settle("failed", uncloneable("arguments", error));
      return false;
    }
    job.args = [];
    job.worker = this;
    this.#job = job;
    return true;
  }

  hold(on: boolean): void {
    this.#link.hold(on);
  }

  cancelJob(): void {
    this.#link.cancel(this.#jobId);
    this.#killAfter(this.#pool.grace);
  }

  retire(): void {
    this.hold(true);
    this.#link.retire();
    this.#killAfter(RETIREMENT);
  }

  kill(): void {
    this.#killed = true;
    this.#link.kill();
  }

  #killAfter(ms: number): void {
    if (ms <= LONGEST_TIMER) this.#killTimer = setTimeout(() => this.kill(), ms);
  }

  outcome(outcome: Outcome): void {
    const job = this.#job;
    if (job === undefined) return;
    this.#job = undefined;
    clearTimeout(this.#killTimer);
    if (!this.#killed) this.#pool.workerFree(this);
    receiveCalls();
    settleWith(job, outcome);
  }

  ended(why: BrokenExecutorError, last: Outcome | undefined): void {
    const job = this.#job;
    this.#job = undefined;
    clearTimeout(this.#killTimer);
    this.#pool.workerEnded(this);
    this.#onExit();
    if (job === undefined) return;
    receiveCalls();
    if (last !== undefined) settleWith(job, last);
    else job.settle(this.#killed && job.cancelRequest ? "cancelled" : "failed", why);
  }
}

/** A queue of jobs and the workers that run them, of either kind. */
export abstract class Pool extends BaseExecutor {
  readonly maxWorkers: number;
  /** @internal */
  readonly grace: number;
  /** @internal */
  readonly width: number;
  readonly #open: OpenLink;
  readonly #maxHeapMb: number | undefined;
  readonly #queue = new Deque<PoolJob>();
  readonly #workers = new Set<PoolWorker>();
  #idle: PoolWorker[] = [];

  /** @internal */
  constructor(open: OpenLink, defaultSize: number, options: PoolOptions = {}) {
    const call = `new ${new.target.name}()`;
    checkOptions(call, options, ["maxWorkers", "grace", "maxHeapMb"]);
    const { maxWorkers = defaultSize, grace = 1000, maxHeapMb } = options;
    checkInteger(`${call}: maxWorkers`, maxWorkers, 1);
    checkDuration(`${call}: grace`, grace);
    if (maxHeapMb !== undefined) checkInteger(`${call}: maxHeapMb`, maxHeapMb, 16);
    super();
    this.maxWorkers = maxWorkers;
    this.grace = grace;
    this.width = 2 * maxWorkers;
    this.#open = open;
    this.#maxHeapMb = maxHeapMb;
  }

  /** @internal */
  start(job: Job<never, unknown>, args: unknown[]): OutsideFuture<unknown> {
    const queued = new PoolJob(
      codeOf(job),
      typeof job === "function" ? job.name : job.exportName,
      args,
    );
    this.#queue.push(queued);
    this.#engageWorker();
    return queued;
  }

  #engageWorker(): void {
    while (this.#queue.size > 0 && this.#queue.at(0).done) this.#queue.shift();
    if (this.#queue.size === 0) return;
    let worker = this.#idle.pop();
    while (worker === undefined && this.#queue.size > 0 && this.#workers.size < this.maxWorkers) {
      try {
        this.#workers.add((worker = new PoolWorker(this, this.#open, this.#maxHeapMb)));
      } catch (error) {
        this.#queue.shift().settle("failed", error);
      }
    }
    if (worker === undefined) return;
    worker.hold(true);
    this.workerFree(worker);
  }

  /** @internal */
  workerFree(worker: PoolWorker): void {
    while (this.#queue.size > 0) {
      const job = this.#queue.shift();
      if (!job.done && worker.start(job)) return;
    }
    // The last job's failure to be sent may have ended the pool, and with it this worker.
    if (!this.accepting && this.jobs.size === 0) return;
    worker.hold(false);
    this.#idle.push(worker);
  }

  /** @internal */
  workerEnded(worker: PoolWorker): void {
    this.#workers.delete(worker);
    this.#idle = this.#idle.filter((each) => each !== worker);
    this.#engageWorker();
  }

  /** @internal */
  cancelQueued(): void {
    while (this.#queue.size > 0) this.#queue.shift().cancel("The executor was shut down");
  }

  /** @internal */
  release(): Promise<unknown> {
    for (const worker of this.#workers) worker.retire();
    return Promise.all([...this.#workers].map((worker) => worker.exited));
  }

  /** @internal */
  override destroy(): void {
    this.cancelAll();
    for (const worker of this.#workers) worker.kill();
  }

  /** @internal */
  [PRINT](): string {
    const state = this.accepting ? "" : " shut down";
    return `<${this.constructor.name} workers=${this.#workers.size}/${this.maxWorkers} jobs=${this.jobs.size}${state}>`;
  }
}

/**
 * Runs jobs on worker threads: by default four more than there are cores, since jobs may block.
 *
 * @example
 * await using pool = new ThreadPoolExecutor({ maxWorkers: 4 });
 * console.log(await pool.submit((n) => n ** 2, 12));
 */
export class ThreadPoolExecutor extends Pool {
  constructor(options?: PoolOptions) {
    super(openThread, Math.min(32, availableParallelism() + 4), options);
  }
}

/** Runs jobs in worker processes, by default one for each core. They end when this process does. */
export class ProcessPoolExecutor extends Pool {
  constructor(options?: PoolOptions) {
    super(openProcess, availableParallelism(), options);
  }
}
