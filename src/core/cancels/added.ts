// Which cancel, if any, reaches an added point: a check of the loader, a `fetch` that the loader
// made ours, or a call of a driver that an adapter has wrapped.
import { AsyncLocalStorage } from "../support/host.js";
import { scopeStorage } from "../scheduling/current.js";
import type { Scope } from "../scopes/scope.js";
import type { CancelledError } from "../support/errors.js";
import { askerOf, isSpared } from "./asker.js";
import type { Cancel } from "./cancel.js";

/** Marks cleanup or shared work. Its added points ignore the cancels of the scopes around it. */
export interface Exemption {
  /** The scope that it began in. Left out once the mark has proved needless. */
  scope: Scope | undefined;
  /** For a callback: the scope that it was made in, whose cancels do reach it. */
  readonly madeIn: Scope | undefined;
  outer: Exemption | undefined;
}

/** A storage of its own, so that a mark follows the functions that are called, and no other branch. */
export const exemptions = new AsyncLocalStorage<Exemption | undefined>();

/** Stored promises whose work begins only when they are first awaited, by whichever caller. */
export const sharedQueries = new WeakSet<object>();

/** Callbacks can set each other off for ever, and their marks must not pile up. */
const MOST_MARKS = 8;

/** Makes a mark for what the running code is about to call. */
export function exemptionHere(madeIn?: Scope): Exemption {
  const scope = scopeStorage.getStore();
  const outer = madeIn && exemptions.getStore();
  let marks = 0;
  for (let mark = outer; mark !== undefined; mark = mark.outer, marks++) {
    if (mark.scope === scope && mark.madeIn === madeIn) return outer!;
  }
  return marks < MOST_MARKS ? { scope, madeIn, outer } : exemptionHere();
}

function isWithin(inner: Scope | undefined, scope: Scope): boolean {
  let at = inner;
  while (at !== undefined && at !== scope) at = at.parent;
  return at !== undefined;
}

function isHidden(scope: Scope, exemption: Exemption | undefined): boolean {
  for (let mark = exemption; mark !== undefined; mark = mark.outer) {
    if (isWithin(mark.scope, scope) && !isWithin(mark.madeIn, scope)) return true;
  }
  return false;
}

/** The fast path of every added point: nearly always, no scope around it has been cancelled. */
export function anyCancelled(scope: Scope | undefined): boolean {
  for (let at = scope; at !== undefined; at = at.parent) {
    if (isLive(at.cancelled) || at.cancelled?.standing !== undefined) return true;
  }
  return false;
}

/** A place where a cancel may stop code whose author did not ask for one. */
export class AddedPoint {
  readonly #exemption = exemptions.getStore();
  readonly #since: number;

  /** `since` is the count of endings when the running function began, if that is known. */
  constructor(since = Infinity) {
    this.#since = since;
  }

  /** Whether it is in cleanup or shared work, and has opened no scope of its own there. */
  isExemptIn(scope: Scope): boolean {
    return isHidden(scope, this.#exemption);
  }

  /** The scopes from `scope` outwards, ended ones too, whose cancel reaches this point. */
  cancelledAround(scope: Scope | undefined): Scope[] {
    const scopes: Scope[] = [];
    for (let at = scope; at !== undefined; at = at.parent) {
      if (at.cancelled?.due(this.#since) !== undefined && !this.isExemptIn(at)) scopes.push(at);
    }
    return scopes;
  }

  /** The outermost cancel that reaches this point in `scope`. */
  due(scope: Scope | undefined): CancelledError | undefined {
    return this.cancelledAround(scope).at(-1)?.cancelled!.due(this.#since);
  }

  /** Like {@link due}, for a point that is about to throw it. */
  take(scope: Scope | undefined): CancelledError | undefined {
    let error: CancelledError | undefined;
    for (const at of this.cancelledAround(scope)) {
      const cancel = at.cancelled!;
      const asker = askerOf((error = cancel.due(this.#since)!));
      if (cancel.thrown) asker.onThrownAgain?.();
      asker.thrown = true;
      if (cancel.undelivered === error) cancel.take();
    }
    return error;
  }
}

function isLive(cancel: Cancel | undefined): boolean {
  return cancel !== undefined && (cancel.asked > 0 || cancel.undelivered !== undefined);
}

/** The latest error of the outermost scope, from `scope` outwards, that has been cancelled. */
export function cancelAround(scope: Scope | undefined): CancelledError | undefined {
  let error: CancelledError | undefined;
  for (let at = scope; at !== undefined; at = at.parent) {
    if (at.state !== "ended" && isLive(at.cancelled)) error = at.cancelled!.error;
  }
  return error;
}

/** Whether a stranger's cancel has reached `scope`, and none of the program's has. */
export function onlySparedAround(scope: Scope | undefined): boolean {
  let spared = false;
  for (let at = scope; at !== undefined; at = at.parent) {
    if (at.state === "ended" || !isLive(at.cancelled)) continue;
    const { error, standing = error } = at.cancelled!;
    if (!isSpared(error) || !isSpared(standing)) return false;
    spared = true;
  }
  return spared;
}

/** Whether a scope that was cancelled itself, and whose body threw `error`, must pass that on. */
export function isFromOutside(scope: Scope, error: CancelledError | undefined): boolean {
  return scope.outerCancels > 0 && (isSpared(error) || !onlySparedAround(scope.parent));
}
