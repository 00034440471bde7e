import { type Member, Scope } from "./scope.js";
import type { Wait } from "../waits/wait.js";

/** How many calls of `uninterruptible` are under way. Nearly always none, which spares a search. */
export const shelters = { count: 0 };

/** The scope of an `uninterruptible`, if `member` is the wait that stands in for it. */
export function shelteredBy(member: Member): Scope | undefined {
  if (member instanceof Scope) return undefined;
  const { kind, data } = member as Wait;
  return kind.shelters?.(data);
}

/** `top` and all that is under it, as a reader sees it: each sheltered scope is in its place. */
export function membersUnder(top: Member): Member[] {
  const members: Member[] = [];
  const ahead = [top];
  for (let next = ahead.pop(); next !== undefined; next = ahead.pop()) {
    const sheltered = shelteredBy(next);
    const member = sheltered === undefined || sheltered.state === "ended" ? next : sheltered;
    members.push(member);
    if (!(member instanceof Scope)) continue;
    for (let child = member.last; child !== undefined; child = child.previous) ahead.push(child);
  }
  return members;
}

/** The scope around `scope`, as a reader sees it. */
export function scopeAround(scope: Scope): Scope | undefined {
  return scope.owner?.standIn?.parent ?? scope.parent;
}
