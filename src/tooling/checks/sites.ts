// Calls whose treatment depends on whether they give a promise, which syntax cannot tell.
import {
  type Exemption,
  exemptionHere,
  exemptions,
  sharedQueries,
} from "../../core/cancels/added.js";
import { scopeStorage } from "../../core/scheduling/current.js";
import { queueMicrotask, types } from "../../core/support/host.js";

/** After this many results that were no promise, and none that was, a call goes unmarked. */
const PLAIN = 16;
const WAITS = 255;

const { isPromise, isProxy } = types;

/** A call that is running with the checks off. */
interface Bracket {
  readonly mark: Exemption;
  readonly outside: Exemption | undefined;
  readonly serial: number;
}

/** Innermost last. An expression has no `finally`, so a call that threw stays until it is swept. */
const open: Bracket[] = [];
let sweeping = false;

function sweep(): void {
  sweeping = false;
  for (const { mark } of open.splice(0)) mark.scope = undefined;
}

/** Counts the calls that have been made with the checks off. */
export const brackets = { opened: 0 };

/** For a function that is running again: the calls that are open and began after it must have thrown. */
export function sweepSince(opened: number): void {
  while (open.length > 0 && open.at(-1)!.serial > opened) open.pop()!.mark.scope = undefined;
}

function enter(): Bracket {
  const serial = ++brackets.opened;
  const bracket = { mark: exemptionHere(), outside: exemptions.getStore(), serial };
  // Until the call has given a promise, the mark may prove needless, and must hide no other.
  let { outside } = bracket;
  while (outside !== undefined && outside.scope === undefined) outside = outside.outer;
  bracket.mark.outer = outside;
  if (!sweeping) queueMicrotask(sweep);
  sweeping = true;
  open.push(bracket);
  exemptions.enterWith(bracket.mark);
  return bracket;
}

function leave(bracket: Bracket, waits: boolean): void {
  for (let last = open.pop(); last !== bracket && last !== undefined; last = open.pop()) {
    last.mark.scope = undefined;
  }
  if (waits) bracket.mark.outer = undefined;
  else bracket.mark.scope = undefined;
  exemptions.enterWith(bracket.outside);
}

/** It reads no `then`, which a proxy or a getter of the program's would notice. */
function mayBePromise(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return isProxy(value) || "then" in value || startsWithPromise(value);
}

/** As `ids.map(load)` does. */
function startsWithPromise(value: object): boolean {
  return Array.isArray(value) && isPromise(Object.getOwnPropertyDescriptor(value, 0)?.value);
}

export interface Sites {
  /** Whether the call at `site` may start work. One that has only given plain values does not. */
  mayWait(site: number): boolean;
  returned(value: unknown, site: number): [unknown];
  /** Turns the checks off for the call that follows. */
  exempt(site: number): Bracket | undefined;
  exempted(bracket: Bracket | undefined, value: unknown, site: number): [unknown, unknown];
}

/** What one file learns of its `count` calls. */
export function sitesOf(count: number): Sites {
  const seen = new Uint8Array(count);
  const learn = (value: unknown, site: number): boolean => {
    const waits = mayBePromise(value);
    if (waits) seen[site] = WAITS;
    else if (seen[site]! < PLAIN) seen[site]!++;
    return waits;
  };
  return {
    mayWait: (site) => seen[site] === 0 || seen[site] === WAITS,
    returned: (value, site) => (seen[site] === WAITS || learn(value, site), [value]),
    exempt: (site) =>
      seen[site] === PLAIN || scopeStorage.getStore()?.parent === undefined ? undefined : enter(),
    exempted(bracket, value, site) {
      const waits = learn(value, site);
      if (waits && isPromise(value) && "execute" in (value as object))
        sharedQueries.add(value as object);
      if (bracket) leave(bracket, waits);
      return [bracket, value];
    },
  };
}
