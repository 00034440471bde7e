import { scopeStorage } from "../core/scheduling/current.js";
import { cancelledError } from "../core/support/errors.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Scope } from "../core/scopes/scope.js";
import { makeLatentTasks, Task, tasksOf } from "../core/futures/task.js";
import { Timer } from "../core/scheduling/timers.js";
import { RequestScope } from "../foreign/http/request-scope.js";
import { formatTaskTree } from "../inspect/format.js";
import { captureTree } from "../inspect/tree.js";

/** Nothing announces the end of code that is in no task, so it is looked for this often, in ms. */
const LOOK_AGAIN = 5;

function delay(loop: Loop, ms: number): Promise<void> {
  return new Promise((resolve) => {
    loop.addTimer(new Timer(loop.clock.now() + ms, () => (resolve(), true), undefined));
  });
}

/** Whether `task` works for an `uninterruptible` or an HTTP request, which end in their own time. */
function isSpared({ heir, core }: Task, spared: Set<Task>): boolean {
  for (let at = heir; at !== undefined && at.state !== "ended"; at = at.parent) {
    if (at instanceof RequestScope) return at.parent !== core.root;
    if (at.owner?.standIn !== undefined) return true;
    if (at.owner instanceof Task) return spared.has(at.owner);
  }
  return false;
}

/** Tasks that the cleanup of others starts are left to finish until those others have ended. */
async function endTasks(loop: Loop): Promise<void> {
  for (let tasks = tasksOf(loop); tasks.length > 0 && !loop.closed; tasks = tasksOf(loop)) {
    const error = cancelledError("run() is ending");
    const spared = new Set<Task>();
    // Oldest first, so each comes after the task that it works for.
    for (const task of tasks) if (isSpared(task, spared)) spared.add(task);
    const due = tasks.filter((task) => !spared.has(task));
    for (const task of due) task.cancelWith(error);
    for (const task of due) if (!task.done) await task.ended();
    if (due.length === 0) await delay(loop, LOOK_AGAIN);
  }
}

/** Cancels the waits that belong to no task. Only those in library waits can be waited for. */
async function endOtherWaits(loop: Loop): Promise<void> {
  const { root } = loop;
  if (!root.hasWaits()) return;
  const error = cancelledError("run() is ending");
  for (let at = root.first; at !== undefined; at = at.next) {
    if (!(at instanceof Scope)) {
      at.interrupt(error);
    } else if (at.owner?.standIn === undefined) {
      at.cancelFromOutside(error);
    }
  }
  for (let ms = 0; root.hasWaits() && !loop.closed; ms = LOOK_AGAIN) await delay(loop, ms);
}

async function closeResources(loop: Loop): Promise<void> {
  await Promise.all(
    [...loop.resources].map(async (resource) => {
      try {
        await resource.closeGracefully();
      } catch (exception) {
        loop.reports.failure({ message: `Closing ${resource.describe()} failed`, exception });
      }
      loop.resources.delete(resource);
    }),
  );
}

/** Ends everything on `loop` in good order. It stops early if the loop is closed meanwhile. */
export function windDown(loop: Loop): Promise<void> {
  return scopeStorage.run(loop.root, async () => {
    let first = true;
    do {
      for (const resource of loop.resources) resource.stopAccepting?.();
      await endTasks(loop);
      if (!loop.closed) await endOtherWaits(loop);
      if (first) loop.observer?.closingResources();
      first = false;
      if (!loop.closed) await closeResources(loop);
    } while (!loop.closed && (tasksOf(loop).length > 0 || loop.resources.size > 0));
  });
}

/** Names what is still alive on `loop`, if anything is. */
export function describeLeftovers(loop: Loop): string {
  const tree = captureTree(loop);
  const lines = [...loop.resources].map((resource) => resource.describe());
  if (tree.tasks.length + tree.otherWaits.length > 0) lines.unshift(formatTaskTree(tree));
  return lines.join("\n");
}

/** Closes `loop` at once. Whatever still waits on it gets a cancel that cannot be refused. */
export function closeLoop(loop: Loop): void {
  const { root, timers } = loop;
  makeLatentTasks(loop);
  loop.closed = true;
  root.state = "ended";
  for (let timer = timers.first; timer !== undefined; timer = timers.first) loop.cancelTimer(timer);
  loop.overdue.onOverdue = undefined;
  const error = cancelledError("The loop was closed");
  for (let at = root.first; at !== undefined; at = at.next) {
    if (at instanceof Scope) at.cancelForGood(error);
    else at.interrupt(error);
  }
  for (const resource of loop.resources) resource.destroy();
  loop.resources.clear();
  loop.reports.flush();
  loop.clock.release();
  // Those cancels, and the callbacks of futures that outlive the loop, still need their turns.
  loop.resume();
}
