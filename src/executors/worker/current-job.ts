import { currentScope, defaultLoop } from "../../core/scheduling/current.js";
import { cancelledError } from "../../core/support/errors.js";
import { currentTask, type Task, tasksOf } from "../../core/futures/task.js";

/** The job that this worker is running. */
export const running = {
  id: 0,
  task: undefined as Task | undefined,
  /** Holds the id of the job that has been cancelled. The pool writes it from another thread. */
  cancelled: undefined as Int32Array | undefined,
  /** Once its cancel has been noticed, the id of the newest task at that moment. */
  noticed: undefined as number | undefined,
};

export function cancelIsFlagged(): boolean {
  return running.task !== undefined && Atomics.load(running.cancelled!, 0) === running.id;
}

/** Cancels the job's task, once, whether the flag or the message is seen first. */
export function noticeCancel(): void {
  if (running.noticed !== undefined) return;
  running.noticed = tasksOf(defaultLoop()).at(-1)?.id ?? 0;
  running.task?.cancel("The job was cancelled");
}

/**
 * Throws `CancelledError` if the current job or task has a cancel pending. Call it now and then in a
 * long synchronous loop, which no cancel can otherwise reach.
 *
 * @example
 * for (const row of rows) { checkCancelled(); crunch(row); }
 */
export function checkCancelled(): void {
  if (cancelIsFlagged()) {
    noticeCancel();
    // A task that the job started, and that is spinning, keeps the job's cancel from reaching it.
    // Tasks started since the cancel are its cleanup.
    const task = currentTask();
    if (task !== running.task && task?.cancelling === 0 && task.id <= running.noticed!)
      task.cancelWith(cancelledError("The job was cancelled"));
  }
  const scope = currentScope();
  if (scope.pendingCancel() !== undefined) throw scope.takeCancel();
}
