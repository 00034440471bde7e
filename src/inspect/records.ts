// What debug mode has recorded. Without it, all of this is empty.
import { scopeAround } from "../core/scopes/members.js";
import type { Member, Scope } from "../core/scopes/scope.js";
import type { StackFrame } from "../core/scheduling/services.js";
import { Task } from "../core/futures/task.js";
import { at, formatPlace, framesOf, placeOf, type Site } from "./frames.js";

/** Where a scope, a wait or a resource was made. */
export const sites = new WeakMap<object, Site>();

/** The latest cancel of each scope. */
export const cancellers = new WeakMap<Scope, { who: string; site: Site }>();

export function cancelledBy(scope: Scope): string | undefined {
  const record = scope.cancels > 0 ? cancellers.get(scope) : undefined;
  return record && `${record.who}${at(placeOf(record.site))}`;
}

/**
 * The calls that led to a wait, newest first. An async stack stops at a timeout, a group or a library
 * call of several steps, so the places where those began are joined on.
 */
export function framesBehind(wait: Member): StackFrame[] {
  const frames = framesOf(sites.get(wait));
  for (
    let scope = wait.parent;
    scope !== undefined && !(scope.owner instanceof Task);
    scope = scopeAround(scope)
  ) {
    const seen = new Set(frames.map(formatPlace));
    frames.push(...framesOf(sites.get(scope)).filter((frame) => !seen.has(formatPlace(frame))));
  }
  return frames;
}

export function placeOfWait(wait: Member): string | undefined {
  const [frame] = sites.has(wait) ? framesBehind(wait) : [];
  return frame && formatPlace(frame);
}
