import { checkDuration } from "../core/support/arguments.js";
import { createLoop, currentScope } from "../core/scheduling/current.js";
import type { Loop } from "../core/scheduling/loop.js";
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
}

export function virtualLoop(deadlockAfter: number): Loop {
  return createLoop(new VirtualClock(deadlockAfter));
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
  checkRun("runVirtual", main, options, [...RUN_OPTIONS, "deadlockAfter"]);
  const { deadlockAfter = 1000 } = options;
  checkDuration("runVirtual(): deadlockAfter", deadlockAfter);
  return await runOnVirtual(virtualLoop(deadlockAfter), main, options);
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
