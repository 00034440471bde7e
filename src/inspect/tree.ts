import { currentLoop, currentScope } from "../core/scheduling/current.js";
import { membersUnder, scopeAround } from "../core/scopes/members.js";
import type { Loop } from "../core/scheduling/loop.js";
import { type Member, Scope } from "../core/scopes/scope.js";
import { makeLatentTasks, Task, taskOf } from "../core/futures/task.js";
import type { Wait } from "../core/waits/wait.js";
import { tasksInCycles } from "./cycles.js";
import { placeOf } from "./frames.js";
import { cancelledBy, placeOfWait, sites } from "./records.js";

/** One thing that a task is waiting for. */
export interface WaitInfo {
  /** In plain words, such as `Lock held by worker-3`. */
  description: string;
  /** How long it has waited, in milliseconds. Not known for a promise outside the library. */
  duration: number | undefined;
  /** The timeouts and groups around the wait, outermost first. */
  scopes: string[];
  /** In debug mode or with the loader, where the wait was made, as `file:line:column`. */
  site?: string | undefined;
}

export interface TaskInfo {
  id: number;
  name: string;
  /** The id of the task that created it, which may have ended. */
  parent: number | undefined;
  state: "starting" | "running" | "waiting";
  /** It has been cancelled, and has not ended yet. */
  cancelling: boolean;
  /** It waits, through other tasks, for itself. */
  inCycle: boolean;
  waits: WaitInfo[];
  /** In debug mode, where it was created. */
  createdAt?: string | undefined;
  /** In debug mode, who cancelled it, and where. */
  cancelledBy?: string | undefined;
}

/** A snapshot of one loop, as plain data. */
export interface TaskTree {
  /** Oldest first. */
  tasks: TaskInfo[];
  /** The waits of code in no task, and of bodies that a timeout left behind. */
  otherWaits: WaitInfo[];
}

export const FOREIGN = "a promise outside the library";

/** Such as "timeout(50) in task worker". */
export function nameOf(scope: Scope): string {
  const task = taskOf(scope);
  const inTask = task === undefined || task === scope.owner ? "" : ` in ${task.describe()}`;
  return `${scope.owner?.describe() ?? "its work"}${inTask}`;
}

function scopesAround(member: Member, top: Scope): string[] {
  const names: string[] = [];
  let scope = member instanceof Scope ? member : member.parent;
  for (; scope !== undefined && scope !== top; scope = scopeAround(scope)) {
    if (scope.owner !== undefined) names.push(scope.owner.describe());
  }
  return names.reverse();
}

/** With the loader: the innermost `await` that led into `scope`. Code in no task shares one scope. */
function lastAwait(scope: Scope | undefined): string | undefined {
  let at = scope;
  while (at !== undefined && at.site === undefined) at = scopeAround(at);
  return at?.parent && at.site;
}

/** Describes the waits at or under `member`, with the scopes between them and `top`. */
export function waitsUnder(member: Member, top: Scope): WaitInfo[] {
  const now = top.loop.clock.now();
  const running = currentScope();
  const waits: WaitInfo[] = [];
  for (const at of membersUnder(member)) {
    if (!(at instanceof Scope)) {
      const { kind, data, since } = at as Wait;
      const duration = Math.max(0, Math.floor(now) - since);
      waits.push({
        description: kind.describe(data),
        duration,
        scopes: scopesAround(at, top),
        site: placeOfWait(at) ?? lastAwait(at.parent),
      });
    } else if (at.first === undefined && at !== running) {
      waits.push({
        description: FOREIGN,
        duration: undefined,
        scopes: scopesAround(at, top),
        site: lastAwait(at),
      });
    }
  }
  return waits;
}

function describeTask(task: Task, inCycle: boolean): TaskInfo {
  const waits = task.started ? waitsUnder(task.scope, task.scope) : [];
  return {
    id: task.id,
    name: task.name,
    parent: task.parentId,
    state: !task.started ? "starting" : waits.length === 0 ? "running" : "waiting",
    cancelling: task.cancelling > 0,
    inCycle,
    waits,
    createdAt: sites.has(task.scope) ? placeOf(sites.get(task.scope)) : undefined,
    cancelledBy: cancelledBy(task.scope),
  };
}

export function captureTree(loop: Loop): TaskTree {
  makeLatentTasks(loop);
  const cycles = tasksInCycles(loop);
  const tree: TaskTree = { tasks: [], otherWaits: [] };
  for (let at = loop.root.first; at !== undefined; at = at.next) {
    if (at instanceof Scope && at.owner instanceof Task) {
      tree.tasks.push(describeTask(at.owner, cycles.has(at.owner)));
    } else if (!(at instanceof Scope) || at.owner?.standIn === undefined) {
      for (const wait of waitsUnder(at, loop.root)) tree.otherWaits.push(wait);
    }
  }
  return tree;
}

/** Takes a snapshot of the current loop's tasks and of what each waits for. */
export function captureTaskTree(): TaskTree {
  return captureTree(currentLoop());
}
