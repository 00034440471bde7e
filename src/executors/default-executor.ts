import { currentLoop, scopeStorage } from "../core/scheduling/current.js";
import type { Future } from "../core/futures/future.js";
import type { Loop } from "../core/scheduling/loop.js";
import type { Executor } from "./executor.js";
import { checkJob, type Job } from "./job.js";
import { ThreadPoolExecutor } from "./pool.js";

export const defaultExecutors = new WeakMap<Loop, Executor>();

export function defaultExecutor(loop: Loop): Executor {
  const executor =
    defaultExecutors.get(loop) ?? scopeStorage.run(loop.root, () => new ThreadPoolExecutor());
  defaultExecutors.set(loop, executor);
  return executor;
}

/**
 * Runs `job(...args)` on the loop's default pool of threads. An inline function is sent as its
 * source, so it can use only its arguments and globals; for anything more, use `remote`.
 *
 * If cancelled, the job has stopped, or never started, by the time the caller goes on.
 * @example
 * const sum = await toThread((numbers) => numbers.reduce((a, b) => a + b), [1, 2, 3]);
 */
export function toThread<A extends unknown[], R>(job: Job<A, R>, ...args: A): Future<Awaited<R>> {
  checkJob("toThread", job);
  return defaultExecutor(currentLoop()).submit(job, ...args);
}
