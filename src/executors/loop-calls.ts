// What the methods of `EventLoop` of the same names do. Their doc comments are there.
import { checkDuration, checkOptions, badArgument } from "../core/support/arguments.js";
import { TimeoutError } from "../core/support/errors.js";
import { warn } from "../core/support/host.js";
import { operation } from "../core/scopes/operation.js";
import { shield } from "../tasks/shield.js";
import { waitFor } from "../tasks/wait-for.js";
import { checkCallback } from "../core/scheduling/handle.js";
import type { Loop } from "../core/scheduling/loop.js";
import { currentScope, scopeStorage } from "../core/scheduling/current.js";
import type { Future } from "../core/futures/future.js";
import { checkpoint } from "../core/waits/wait.js";
import { defaultExecutor, defaultExecutors } from "./default-executor.js";
import type { Executor } from "./executor.js";
import { type Exposed, Exposure } from "./expose.js";
import type { Job } from "./job.js";

function checkExecutor(call: string, executor: Executor): void {
  if (typeof executor?.submit !== "function")
    throw badArgument(`${call}(): executor`, "an Executor", executor);
}

export function runInExecutor<A extends unknown[], R>(
  loop: Loop,
  executor: Executor | null,
  job: Job<A, R>,
  ...args: A
): Future<Awaited<R>> {
  loop.checkOpen("runInExecutor");
  if (executor !== null) checkExecutor("runInExecutor", executor);
  return scopeStorage.run(loop.root, () =>
    (executor ?? defaultExecutor(loop)).submit(job, ...args),
  );
}

export function setDefaultExecutor(loop: Loop, executor: Executor): void {
  checkExecutor("setDefaultExecutor", executor);
  defaultExecutors.set(loop, executor);
}

export function shutdownDefaultExecutor(
  loop: Loop,
  options?: { timeout?: number | null | undefined },
): Promise<void> {
  checkOptions("shutdownDefaultExecutor()", options, ["timeout"]);
  const ms = options?.timeout ?? null;
  if (ms !== null) checkDuration("shutdownDefaultExecutor(): timeout", ms);
  if (loop.closed) return checkpoint(currentScope(), undefined);
  const executor = defaultExecutor(loop);
  if (ms === null) return executor.shutdown();
  return operation(async () => {
    await executor.shutdown({ wait: false });
    // Shielded, because a cancel of `shutdown` would stop the jobs.
    await waitFor(
      shield(() => executor.shutdown()),
      ms,
    ).catch((error: unknown) => {
      if (!(error instanceof TimeoutError)) throw error;
      warn(
        "ASYNCIO_EXECUTOR_BUSY",
        `The default executor's jobs had not ended after ${ms} ms. They go on.`,
      );
    });
  });
}

export function expose<F extends (...args: never[]) => unknown>(loop: Loop, fn: F): Exposed<F> {
  checkCallback(loop, "expose", fn);
  return new Exposure(loop, fn);
}
