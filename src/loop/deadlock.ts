import { awaitTimedSignal } from "../core/aborts/cancel-on-abort.js";
import { DeadlockError } from "../core/support/errors.js";
import { noop, offExit, onExit, setImmediate } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import { formatTaskTree } from "../inspect/format.js";
import { captureTree } from "../inspect/tree.js";

/** Calls back each time a loop can make no more progress. Returns a function that stops watching. */
export type StuckWatch = (onStuck: () => void) => () => void;

const watchers = new Set<() => void>();

function outOfWork(): void {
  if (awaitTimedSignal()) return;
  // Keeps Node going for one more round, so that it says so again if nothing comes of this one.
  setImmediate(noop);
  for (const watcher of watchers) watcher();
}

/** Node knows best: it is about to exit exactly when nothing is left that could wake anything. */
export const whenNodeRunsOut: StuckWatch = (onStuck) => {
  if (watchers.size === 0) onExit("beforeExit", outOfWork);
  watchers.add(onStuck);
  return () => {
    if (watchers.delete(onStuck) && watchers.size === 0) offExit("beforeExit", outOfWork);
  };
};

export function deadlockError(loop: Loop): DeadlockError {
  const tree = formatTaskTree(captureTree(loop));
  return new DeadlockError(
    `Every task is waiting, and nothing is left that could wake one.\n\n${tree}\n`,
  );
}
