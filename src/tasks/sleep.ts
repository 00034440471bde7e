import { checkTime } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { Timer } from "../core/scheduling/timers.js";
import { nextTurn, Wait, type WaitKind } from "../core/waits/wait.js";

interface Sleep {
  readonly ms: number;
  readonly result: unknown;
  timer: Timer | undefined;
}

const SLEEP: WaitKind<unknown, Sleep> = {
  describe: ({ ms }) => `sleep(${ms})`,
  take: (wait) => wait.data.result,
  abandon: (wait) => wait.parent!.loop.cancelTimer(wait.data.timer!),
};

export function wakeWait(wait: Wait): boolean {
  wait.wake();
  return false;
}

/**
 * Waits at least `ms` milliseconds, and gives `result`. `sleep(0)` yields one turn, and
 * `sleep(Infinity)` waits until it is cancelled.
 *
 * If cancelled, leaves no timer.
 * @example
 * await sleep(1000);
 */
export function sleep(ms: number): Promise<void>;
export function sleep<T>(ms: number, result: T): Promise<Awaited<T>>;
export function sleep(ms: number, result?: unknown): Promise<unknown> {
  checkTime("sleep(): ms", ms);
  const scope = currentScope();
  if (ms <= 0) return nextTurn(scope, result);
  const wait = new Wait<unknown, Sleep>(scope, SLEEP, { ms, result, timer: undefined });
  const extra = scope.loop.observer?.sleeping(scope, ms) ?? 0;
  wait.data.timer = new Timer<Wait>(scope.loop.clock.now() + ms + extra, wakeWait, wait);
  scope.loop.addTimer(wait.data.timer);
  return wait.begin();
}
