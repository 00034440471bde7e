import { currentTask, Task } from "../core/futures/task.js";
import type { Observer } from "../core/scheduling/observer.js";
import type { Scope, ScopeWait } from "../core/scopes/scope.js";
import { siteOfWait } from "../inspect/await-sites.js";
import { framesOf, type Site } from "../inspect/frames.js";

/**
 * Whether two waits were made by the same line, called from the same lines. A caller's column is
 * that of the call or of its `await`, and the oldest callers are lost once a function has resumed.
 */
function samePath(first: Site, second: Site): boolean {
  const [a, b] = [framesOf(first), framesOf(second)];
  if (a.length === 0 || a[0]!.column !== b[0]?.column) return false;
  return a
    .slice(0, b.length)
    .every(({ file, line }, depth) => file === b[depth]!.file && line === b[depth]!.line);
}

/** Whether `task` has been thrown a cancel that concerns `scope`. None reaches into `uninterruptible`. */
function gotCancel(task: Task, scope: Scope): boolean {
  let at: Scope | undefined = scope;
  while (at !== undefined && at !== task.scope) at = at.parent;
  return at !== undefined && task.cancelling > 0 && scope.pendingCancel() === undefined;
}

/**
 * Finds tasks that swallow a cancel. Catching one to clean up and return is a way to stop, so unless
 * `strict`, only a task that first goes back to the cancelled wait counts.
 */
export class Swallows implements Partial<Observer> {
  readonly #strict: boolean;
  /** How often each task has been cancelled. */
  readonly #cancels = new Map<Task, number>();
  #aim: { task: Task; site: Site; repeated: boolean } | undefined;

  constructor(strict: boolean) {
    this.#strict = strict;
  }

  /** The running task is about to be cancelled in the wait that it makes at `site`. */
  aimAt(site: Site): void {
    const task = currentTask();
    this.#aim = task && { task, site, repeated: false };
  }

  cancelled({ owner }: Scope): void {
    if (owner instanceof Task) this.#cancels.set(owner, (this.#cancels.get(owner) ?? 0) + 1);
  }

  waitBegan(wait: ScopeWait): void {
    const aim = this.#aim;
    if (aim === undefined || aim.repeated || !gotCancel(aim.task, wait.parent!)) return;
    aim.repeated = samePath(aim.site, siteOfWait(wait));
  }

  findings(): string[] {
    // A task that refuses the cancel does so for those that await it, too.
    if ([...this.#cancels].some(([task, count]) => task.cancelling < count)) return [];
    return [...this.#cancels.keys()].flatMap((task) => {
      const repeated = this.#aim?.task === task && this.#aim.repeated;
      const returned = task.state === "fulfilled" && task.coroutine !== undefined;
      if (!returned || !(repeated || this.#strict)) return [];
      return (
        `${task.describe()} swallowed the cancel and ${repeated ? "tried again" : "returned"}. ` +
        "Call rethrowIfCancelled(error) first in each catch block, or task.uncancel() if that was meant."
      );
    });
  }
}
