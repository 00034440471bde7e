// The tasks that a job leaves running when it ends.
import { defaultLoop } from "../../core/scheduling/current.js";
import { type Task, tasksOf } from "../../core/futures/task.js";

/** The tasks that descend from `job`. Those that a module started as it loaded do not, nor do theirs. */
export function leftBy(job: Task): Task[] {
  const tasks = tasksOf(defaultLoop());
  if (tasks.length === 0) return tasks;
  const others = new Set<number>();
  return tasks.filter(({ id, parentId = 0 }) => {
    if (parentId >= job.id && !others.has(parentId)) return true;
    others.add(id);
    return false;
  });
}

/** Tasks that the cleanup of others starts are left to finish until those others have ended. */
export async function endLeftovers(job: Task): Promise<void> {
  for (let tasks = leftBy(job); tasks.length > 0; tasks = leftBy(job)) {
    for (const task of tasks) if (task.cancelling === 0) task.cancel("Its job has ended");
    for (const task of tasks) await task.ended();
  }
}
