import { type Member, Scope } from "./scope.js";
import type { Wait } from "./wait.js";

/** The scope of an `uninterruptible`, if `member` is the wait that stands in for it. */
export function shelteredBy(member: Member): Scope | undefined {
  if (member instanceof Scope) return undefined;
  const { kind, data } = member as Wait;
  return kind.shelters?.(data);
}

/** `top` and all that is under it, as a reader sees it: each sheltered scope is in its place. */
export function membersUnder(top: Member): Member[] {
  const members: Member[] = [];
  const visit = (member: Member): void => {
    const sheltered = shelteredBy(member);
    if (sheltered === undefined || sheltered.state === "ended") members.push(member);
    else for (const inner of membersUnder(sheltered)) members.push(inner);
  };
  visit(top);
  if (top instanceof Scope) {
    for (let at = top.first; at !== undefined; at = top.following(at)) visit(at);
  }
  return members;
}

/** The scope around `scope`, as a reader sees it. */
export function scopeAround(scope: Scope): Scope | undefined {
  return scope.owner?.standIn?.parent ?? scope.parent;
}
