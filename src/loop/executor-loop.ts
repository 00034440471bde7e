import { badArgument } from "../core/arguments.js";
import { currentScope, scopeStorage } from "../core/current.js";
import type { Future } from "../core/future.js";
import { checkpoint } from "../core/wait.js";
import { defaultExecutor, defaultExecutors } from "../executors/default-executor.js";
import type { Executor } from "../executors/executor.js";
import { type Exposed, Exposure } from "../executors/expose.js";
import type { Job } from "../executors/job.js";
import { SystemEventLoop } from "./system-loop.js";

function checkExecutor(call: string, executor: Executor): void {
  if (typeof executor?.submit !== "function")
    throw badArgument(`${call}(): executor`, "an Executor", executor);
}

/** The executors of an `EventLoop`. */
export abstract class ExecutorEventLoop extends SystemEventLoop {
  /** Submits a job to `executor`, or with `null` to the loop's default pool of threads. */
  runInExecutor<A extends unknown[], R>(
    executor: Executor | null,
    job: Job<A, R>,
    ...args: A
  ): Future<Awaited<R>> {
    this.checkOpen("runInExecutor");
    if (executor !== null) checkExecutor("runInExecutor", executor);
    return scopeStorage.run(this.core.root, () =>
      (executor ?? defaultExecutor(this.core)).submit(job, ...args),
    );
  }

  /** Sets what `toThread` and `runInExecutor(null, …)` use. */
  setDefaultExecutor(executor: Executor): void {
    checkExecutor("setDefaultExecutor", executor);
    defaultExecutors.set(this.core, executor);
  }

  /** Shuts the default executor down, and waits for its jobs. Later jobs for it are refused. */
  shutdownDefaultExecutor(): Promise<void> {
    return this.closed
      ? checkpoint(currentScope(), undefined)
      : defaultExecutor(this.core).shutdown();
  }

  /** Gives a handle through which workers can run `fn` on this loop. See `asyncio-ts/worker`. */
  expose<F extends (...args: never[]) => unknown>(fn: F): Exposed<F> {
    this.checkCallback("expose", fn);
    return new Exposure(this.core, fn);
  }
}
