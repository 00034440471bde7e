import type { CancelledError } from "../support/errors.js";

/** A task's scope, or a future that stands for others. */
export interface CancelTarget {
  cancel(error: CancelledError): unknown;
}

/**
 * A cancel runs down a chain of tasks and futures that wait for each other, depth first. Past this
 * depth the rest is put off until the stack has unwound.
 */
const DEEPEST = 200;

const putOff: [CancelTarget, CancelledError][] = [];
/** What the cancel now running has passed through. */
const path: CancelTarget[] = [];
const deepPath = new Set<CancelTarget>();

/** Cancels `target`, without overflowing the stack. Returns false if it says that it refused. */
export function propagateCancel(target: CancelTarget, error: CancelledError): boolean {
  if (path.length >= DEEPEST) {
    for (const passed of path) deepPath.add(passed);
    putOff.push([target, error]);
    return true;
  }
  const taken = cancelOnPath(target, error);
  if (path.length > 0 || putOff.length === 0) return taken;
  for (let next = putOff.pop(); next !== undefined; next = putOff.pop()) cancelOnPath(...next);
  deepPath.clear();
  return taken;
}

function cancelOnPath(target: CancelTarget, error: CancelledError): boolean {
  path.push(target);
  const taken = target.cancel(error) !== false;
  path.pop();
  return taken;
}

/** True if the running cancel came through `scope`: its task is part of a cycle of awaits. */
export function isPropagatingThrough(scope: CancelTarget): boolean {
  return path.length > 0 && (path.includes(scope) || deepPath.has(scope));
}
