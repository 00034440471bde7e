import { availableParallelism } from "node:os";
import { checkDuration, checkInteger, checkOptions } from "../core/support/arguments.js";
import { defaultLoop, scopeStorage } from "../core/scheduling/current.js";
import { Deque } from "../core/support/deque.js";
import { clearTimeout, LONGEST_TIMER, PRINT, setTimeout } from "../core/support/host.js";
import { isSlight } from "./bytes.js";
import { BaseExecutor, type BrokenExecutorError, OutsideFuture } from "./executor.js";
import { receiveCalls } from "./expose.js";
import { codeOf, type Job, type JobCode, transfersIn } from "./job.js";
import type { Link, LinkEvents, OpenLink, Parcel, WorkerKind } from "./link.js";
import { type Input, isOutcome, type Report } from "./messages.js";
import { PROCESSES } from "./process-link.js";
import { THREADS } from "./thread-link.js";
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
  readonly #name: string;
  readonly #pool: Pool;
  /** Its input, until it is sent or cancelled. */
  parcel: Parcel | undefined = undefined;
  worker: PoolWorker | undefined = undefined;

  constructor(pool: Pool, code: JobCode, name: string) {
    super();
    this.#pool = pool;
    this.code = code;
    this.#name = name;
  }

  requestStop(): void {
    this.parcel = undefined;
    if (this.worker !== undefined) {
      this.worker.cancelJob();
    } else {
      this.settle("cancelled", undefined);
      this.#pool.queuedJobCancelled();
    }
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
  /** Set while the tasks that the job left are being cancelled. Its outcome waits here. */
  #lingering: { outcome?: Outcome } | undefined;
  #onExit!: () => void;

  constructor(pool: Pool, open: OpenLink, maxHeapMb: number | undefined) {
    this.#pool = pool;
    this.exited = new Promise((resolve) => (this.#onExit = resolve));
    this.#link = scopeStorage.run(defaultLoop().root, open, this, maxHeapMb);
  }

  /** Returns false if the job could not be sent, and has failed. */
  start(job: PoolJob): boolean {
    const parcel = job.parcel!;
    job.parcel = undefined;
    try {
      this.#jobId = (this.#jobId % 2 ** 30) + 1;
      this.#link.send(this.#jobId, job.code, parcel);
    } catch (error) {
      job.settle("failed", uncloneable("arguments", error));
      return false;
    }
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
    if (ms <= LONGEST_TIMER) this.#killTimer ??= setTimeout(() => this.kill(), ms);
  }

  report(report: Report): void {
    if (!isOutcome(report)) {
      if (report[0] === "lingering") this.#lingering = {};
      else this.#finish(this.#lingering!.outcome!);
    } else if (this.#lingering === undefined) {
      this.#finish(report);
    } else {
      this.#lingering.outcome = report;
      this.#killAfter(this.#pool.grace);
    }
  }

  #finish(outcome: Outcome): void {
    const job = this.#job;
    if (job === undefined) return;
    clearTimeout(this.#killTimer);
    this.#job = this.#lingering = this.#killTimer = undefined;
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
    const outcome = this.#lingering?.outcome ?? last;
    if (outcome !== undefined) settleWith(job, outcome);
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
  readonly #kind: WorkerKind;
  readonly #maxHeapMb: number | undefined;
  readonly #queue = new Deque<PoolJob>();
  readonly #workers = new Set<PoolWorker>();
  #idle: PoolWorker[] = [];
  /** How many queued jobs have been cancelled since the queue was last swept. */
  #cancels = 0;

  /** @internal */
  constructor(kind: WorkerKind, defaultSize: number, options: PoolOptions = {}) {
    const call = `new ${new.target.name}()`;
    checkOptions(call, options, ["maxWorkers", "grace", "maxHeapMb"]);
    const { maxWorkers = defaultSize, grace = 1000, maxHeapMb } = options;
    checkInteger(`${call}: maxWorkers`, maxWorkers, 1);
    checkDuration(`${call}: grace`, grace);
    if (maxHeapMb !== undefined) {
      checkInteger(`${call}: maxHeapMb`, maxHeapMb, 16);
      kind.checkHeap?.(maxHeapMb);
    }
    super();
    this.maxWorkers = maxWorkers;
    this.grace = grace;
    this.width = 2 * maxWorkers;
    this.#kind = kind;
    this.#maxHeapMb = maxHeapMb;
  }

  /** @internal */
  load(): { name: string; workers: number; busy: number; queued: number } {
    const busy = this.#workers.size - this.#idle.length;
    const queued = [...this.jobs].filter((job) => (job as PoolJob).worker === undefined).length;
    return { name: this.constructor.name, workers: this.maxWorkers, busy, queued };
  }

  /** @internal */
  start(job: Job<never, unknown>, args: unknown[]): OutsideFuture<unknown> {
    const name = typeof job === "function" ? job.name : job.exportName;
    const queued = new PoolJob(this, codeOf(job), name);
    try {
      queued.parcel = this.#pack([args, captureContext()]);
    } catch (error) {
      queued.settle("failed", uncloneable("arguments", error));
      return queued;
    }
    this.#queue.push(queued);
    this.#engageWorker();
    return queued;
  }

  #pack(input: Input): Parcel {
    const [args, context] = input;
    if (context === undefined && args.every(isSlight)) return { input };
    const hasRoom = this.#idle.length > 0 || this.#workers.size < this.maxWorkers;
    return this.#kind.pack(input, transfersIn(args), !hasRoom || this.#queue.size > 0);
  }

  /** @internal Sweeps the queue once half of it may be cancelled jobs, since it may not move for long. */
  queuedJobCancelled(): void {
    if (2 * ++this.#cancels < this.#queue.size) return;
    this.#cancels = 0;
    for (let left = this.#queue.size; left > 0; left--) {
      const job = this.#queue.shift();
      if (!job.done) this.#queue.push(job);
    }
  }

  #engageWorker(): void {
    while (this.#queue.size > 0 && this.#queue.at(0).done) this.#queue.shift();
    if (this.#queue.size === 0) return;
    let worker = this.#idle.pop();
    while (worker === undefined && this.#queue.size > 0 && this.#workers.size < this.maxWorkers) {
      try {
        this.#workers.add((worker = new PoolWorker(this, this.#kind.open, this.#maxHeapMb)));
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
    super(THREADS, Math.min(32, availableParallelism() + 4), options);
  }
}

/** Runs jobs in worker processes, by default one for each core. They end when this process does. */
export class ProcessPoolExecutor extends Pool {
  constructor(options?: PoolOptions) {
    super(PROCESSES, availableParallelism(), options);
  }
}
