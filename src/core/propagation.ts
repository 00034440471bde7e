import type { CancelledError } from "./errors.js";
import type { Scope } from "./scope.js";

/**
 * A cancel runs down a chain of tasks that await each other, depth first. Past this depth the rest
 * is put off until the stack has unwound.
 */
const DEEPEST = 200;

const putOff: [Scope, CancelledError][] = [];
/** The scopes that the cancel now running has passed through. */
const path: Scope[] = [];
const deepPath = new Set<Scope>();

/** Cancels a task's scope, without overflowing the stack. */
export function propagateCancel(scope: Scope, error: CancelledError): void {
  if (path.length >= DEEPEST) {
    for (const passed of path) deepPath.add(passed);
    putOff.push([scope, error]);
    return;
  }
  cancelOnPath(scope, error);
  if (path.length > 0 || putOff.length === 0) return;
  for (let next = putOff.pop(); next !== undefined; next = putOff.pop()) cancelOnPath(...next);
  deepPath.clear();
}

function cancelOnPath(scope: Scope, error: CancelledError): void {
  path.push(scope);
  scope.cancel(error);
  path.pop();
}

/** True if the running cancel came through `scope`: its task is part of a cycle of awaits. */
export function isPropagatingThrough(scope: Scope): boolean {
  return path.length > 0 && (path.includes(scope) || deepPath.has(scope));
}
