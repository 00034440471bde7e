import { checkOptions } from "../core/support/arguments.js";
import { currentLoop, currentScope } from "../core/scheduling/current.js";
import {
  type CancelledError,
  cancelledError,
  InvalidStateError,
  nameError,
} from "../core/support/errors.js";
import { AWAIT, Future, type FutureWait, waitOn } from "../core/futures/future.js";
import { join } from "../core/waits/join.js";
import { noop } from "../core/support/host.js";
import type { Resource } from "../core/scheduling/resource.js";
import { checkpoint } from "../core/waits/wait.js";
import { map, type MapOptions } from "../tasks/map.js";
import { checkJob, type Job } from "./job.js";

/** A job's worker was lost, or its queue could not be reached. `cause` has the reason, if one is known. */
export class BrokenExecutorError extends Error {
  static {
    nameError(this, "BrokenExecutorError");
  }
}

export interface ShutdownOptions {
  /** Wait until the jobs and the workers have ended. The default is true. */
  wait?: boolean | undefined;
  /** Cancel the jobs that have not started. */
  cancelFutures?: boolean | undefined;
}

/** Runs jobs somewhere else. */
export interface Executor extends AsyncDisposable {
  /**
   * Starts `job(...args)`. If the Future is cancelled, a queued job never starts, and a running one
   * has stopped by the time the Future is done.
   */
  submit<A extends unknown[], R>(job: Job<A, R>, ...args: A): Future<Awaited<R>>;
  /** Runs `job` on each item, as the top-level `map` does. */
  map<T, R>(
    job: Job<[T], R>,
    items: Iterable<T> | AsyncIterable<T>,
    options?: MapOptions,
  ): AsyncIterableIterator<Awaited<R>, void, undefined>;
  /** Takes no more jobs, and ends the workers after the last. If cancelled, that still happens. */
  shutdown(options?: ShutdownOptions): Promise<void>;
}

/** A future that the real world settles, and that the end of its run cancels and waits for. */
export abstract class OutsideFuture<T> extends Future<T> implements Resource {
  /** The cancel that has been asked for. */
  cancelRequest: CancelledError | undefined = undefined;

  constructor() {
    super(currentLoop());
    this.core.outside++;
    this.core.resources.add(this);
  }

  /** Asks the work to stop. It must lead to `settle`. */
  abstract requestStop(): void;

  abstract override describe(): string;

  override cancelWith(error: CancelledError): boolean {
    if (this.done) return false;
    if (this.cancelRequest !== undefined) return true;
    this.cancelRequest = error;
    this.requestStop();
    return true;
  }

  override settle(state: "fulfilled" | "failed" | "cancelled", outcome: unknown): boolean {
    if (this.done) return false;
    this.core.resources.delete(this);
    this.core.backInside();
    return super.settle(state, state === "cancelled" ? (this.cancelRequest ?? outcome) : outcome);
  }

  /** The result may be on its way when a cancel is sent. Then neither is lost. */
  override awaited(): Promise<T> {
    return this.done ? super.awaited() : join(this);
  }

  closeGracefully(): PromiseLike<unknown> {
    this.cancelWith(cancelledError("run() is ending"));
    return this.ended();
  }

  destroy(): void {
    this.cancelWith(cancelledError("The loop was closed"));
  }
}

const UNTIL_SHUT_DOWN: FutureWait<unknown> = {
  ...AWAIT,
  outside: true,
  describe: () => "an executor to shut down",
  interrupt: () => "withdraw",
};

/** What all executors share: their life from open to shut down. */
export abstract class BaseExecutor implements Executor {
  readonly #loop = currentLoop();
  readonly #ended = new Future<void>(this.#loop);
  /** @internal The jobs that are not done. */
  readonly jobs = new Set<OutsideFuture<unknown>>();
  /** @internal */
  accepting = true;

  /** @internal */
  constructor() {
    this.#loop.resources.add(this);
  }

  /** @internal How many jobs `map` keeps under way by default. */
  abstract readonly width: number;
  /** @internal */
  abstract start(job: Job<never, unknown>, args: unknown[]): OutsideFuture<unknown>;
  /** @internal Cancels the jobs that have not started. */
  abstract cancelQueued(): void;
  /** @internal Lets go of the workers or connections, once the last job is done. */
  abstract release(): Promise<unknown>;

  submit<A extends unknown[], R>(job: Job<A, R>, ...args: A): Future<Awaited<R>> {
    this.checkJob("submit", job);
    if (!this.accepting)
      throw new InvalidStateError(
        `submit() cannot use ${this.describe()}, which has been shut down.`,
      );
    const future = this.start(job as Job<never, unknown>, args);
    this.jobs.add(future);
    future.watch(this);
    return future as Future<Awaited<R>>;
  }

  map<T, R>(
    job: Job<[T], R>,
    items: Iterable<T> | AsyncIterable<T>,
    options?: MapOptions,
  ): AsyncIterableIterator<Awaited<R>, void, undefined> {
    this.checkJob("map", job);
    return map(items, (item) => this.submit(job, item), {
      ...options,
      concurrency: options?.concurrency ?? this.width,
    });
  }

  shutdown(options?: ShutdownOptions): Promise<void> {
    checkOptions("shutdown()", options, ["wait", "cancelFutures"]);
    this.#refuseJobs();
    if (options?.cancelFutures === true) this.cancelQueued();
    return options?.wait === false
      ? checkpoint(currentScope(), undefined)
      : waitOn(this.#ended, UNTIL_SHUT_DOWN);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdown();
  }

  /** @internal */
  checkJob(call: string, job: unknown): void {
    checkJob(call, job);
  }

  /** @internal */
  futureDone(job: object): void {
    this.jobs.delete(job as OutsideFuture<unknown>);
    if (!this.accepting && this.jobs.size === 0) this.#end();
  }

  #refuseJobs(): void {
    if (this.accepting && this.jobs.size === 0) this.#end();
    this.accepting = false;
  }

  #end(): void {
    void this.release()
      .catch(noop)
      .then(() => {
        this.#loop.resources.delete(this);
        this.#ended.setResult();
      });
  }

  /** @internal */
  describe(): string {
    return `a ${this.constructor.name}`;
  }

  /** @internal */
  closeGracefully(): PromiseLike<unknown> {
    this.cancelAll();
    // Not a wait, which a run that gives up would cancel. A virtual clock must still stand for it.
    this.#loop.outside++;
    return this.#ended.ended().then(() => this.#loop.backInside());
  }

  /** @internal */
  destroy(): void {
    this.cancelAll();
  }

  /** @internal */
  cancelAll(): void {
    this.#refuseJobs();
    this.cancelQueued();
    for (const job of this.jobs) job.cancel("The executor is closing");
  }
}
