import { badArgument, checkDuration, show } from "../core/support/arguments.js";
import { createLoop, currentScope } from "../core/scheduling/current.js";
import type { Loop } from "../core/scheduling/loop.js";
import { type Failure, printFailure } from "../core/scheduling/reports.js";
import type { Startable } from "../core/futures/task.js";
import type { WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import { whenNodeRunsOut } from "../loop/deadlock.js";
import { checkRun, RUN_OPTIONS, runOn, type RunOptions } from "../loop/run.js";
import { VirtualClock } from "./virtual-clock.js";

export interface VirtualOptions extends RunOptions {
  /**
   * When every task is blocked and no timer is set, how many real milliseconds to allow a callback
   * from outside the library to wake one, before `DeadlockError`. The default is 1,000.
   */
  deadlockAfter?: number | undefined;
  /**
   * The most real milliseconds that the clock waits for a foreign promise or real I/O before it jumps
   * to the next deadline. With 0, a timeout around a mock that never resolves fires at once. By
   * default it waits as long as the jump would skip.
   */
  maxRealWait?: number | undefined;
  /** Fail on what would otherwise only be printed, such as a failure that nobody retrieved. */
  strict?: boolean | undefined;
}

export function checkFlag(what: string, value: unknown): void {
  if (typeof value !== "boolean") throw badArgument(what, "true or false", value);
}

export function describeFailure(failure: Failure): string {
  return failure.message + ("exception" in failure ? `: ${show(failure.exception)}` : "");
}

export function virtualLoop(deadlockAfter: number, maxRealWait: number): Loop {
  return createLoop(new VirtualClock(deadlockAfter, maxRealWait));
}

export function runOnVirtual<T>(loop: Loop, main: Startable<T>, options: RunOptions): Promise<T> {
  const clock = loop.clock as VirtualClock;
  return runOn(
    loop,
    main,
    { ...options, handleSignals: options.handleSignals ?? false },
    (onStuck) => {
      const stopWatching = whenNodeRunsOut(onStuck);
      clock.onStuck = onStuck;
      return () => {
        clock.onStuck = undefined;
        stopWatching();
      };
    },
  );
}

/**
 * Like `run`, on a clock that starts at 0 and jumps ahead whenever every task is blocked in a
 * library wait. It patches no global, so tests can run side by side. Signals are left alone unless
 * `handleSignals` is true.
 *
 * @example
 * await runVirtual(async () => {
 *   await sleep(3_600_000);
 *   assert.equal(getRunningLoop().time(), 3_600_000);
 * });
 */
export async function runVirtual<T>(main: Startable<T>, options: VirtualOptions = {}): Promise<T> {
  checkRun("runVirtual", main, options, [...RUN_OPTIONS, "deadlockAfter", "maxRealWait", "strict"]);
  const { deadlockAfter = 1000, maxRealWait = Infinity, strict = false } = options;
  checkDuration("runVirtual(): deadlockAfter", deadlockAfter);
  checkDuration("runVirtual(): maxRealWait", maxRealWait);
  checkFlag("runVirtual(): strict", strict);
  const loop = virtualLoop(deadlockAfter, maxRealWait);
  return await (strict ? runStrictly : runOnVirtual)(loop, main, options);
}

/** Throws the first report, unless `main` has an error of its own. The rest are printed. */
async function runStrictly<T>(loop: Loop, main: Startable<T>, options: RunOptions): Promise<T> {
  const failures: Failure[] = [];
  const collect = (failure: Failure): void => void failures.push(failure);
  loop.reports.handler = collect;
  try {
    const result = await runOnVirtual(loop, main, options);
    const first = failures.shift();
    if (first !== undefined) throw new Error(describeFailure(first), { cause: first.exception });
    return result;
  } finally {
    if (loop.reports.handler === collect) loop.reports.handler = printFailure;
    for (const failure of failures) printFailure(failure);
  }
}

const ALL_BLOCKED: WaitKind<void, undefined> = {
  describe: () => "all tasks to block",
  take: () => undefined,
};

const observers = new WeakMap<Loop, WaitQueue>();

/**
 * Waits until every other task is blocked in a library wait. No virtual time passes meanwhile,
 * unless a task sits in a foreign promise.
 *
 * @example
 * createTask(() => lock.acquire());
 * await allTasksBlocked();
 */
export function allTasksBlocked(): Promise<void> {
  const scope = currentScope();
  const waiters = observers.get(scope.loop) ?? new WaitQueue();
  observers.set(scope.loop, waiters);
  scope.loop.onAllBlocked = () => waiters.wakeAll();
  scope.loop.wake();
  return waiters.park(scope, ALL_BLOCKED, undefined);
}
