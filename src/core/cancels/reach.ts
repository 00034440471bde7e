import { ReadonlyFuture } from "../futures/future.js";
import { Task } from "../futures/task.js";
import { Scope } from "../scopes/scope.js";
import { Wait } from "../waits/wait.js";

/** How much of some work a cancel can reach. */
export type Reach = "all" | "some" | "none";

/** What `part` waits for. A part that waits for nothing in the library gives its own reach. */
function look(part: object): object[] | boolean {
  if (part instanceof Scope) {
    const members: object[] = [];
    for (let at = part.first; at !== undefined; at = at.next) members.push(at);
    return members.length > 0 && members;
  }
  if (part instanceof Wait) {
    const { kind, data, state } = part as Wait;
    if (state !== "parked") return true;
    if (kind.unreachable?.(data) === true) return false;
    const blocker = kind.blocker?.(data);
    return blocker === undefined || [blocker];
  }
  if (part instanceof Task) return part.done ? [] : !part.started || [part.scope];
  const parts = [...(part instanceof ReadonlyFuture ? part.blockers() : (part as Set<object>))];
  return parts.length === 0 || parts;
}

/**
 * Follows the work in `scope` through the tasks that it waits for. A cancel reaches a library wait.
 * It does not reach a foreign promise, nor a call that has ignored its abort.
 */
export function reachOf(scope: Scope): Reach {
  const seen = new Set<object>([scope]);
  let [reachable, unreachable] = [false, false];
  for (const part of seen) {
    const found = look(part);
    if (found === true) reachable = true;
    else if (found === false) unreachable = true;
    else for (const each of found) seen.add(each);
  }
  return unreachable ? (reachable ? "some" : "none") : "all";
}
