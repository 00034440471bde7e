// Which cancel, if any, the running code of a rewritten file has still to get.
import { AsyncLocalStorage } from "node:async_hooks";
import { currentScope, scopeStorage } from "../../core/scheduling/current.js";
import { CancelledError } from "../../core/support/errors.js";
import { causesOf } from "../../core/aborts/heard.js";
import type { Scope } from "../../core/scopes/scope.js";

/** In cleanup: the scope that it began in. Cancels of that scope, and of those around it, wait. */
export const cleanupStorage = new AsyncLocalStorage<Scope | undefined>();

/** The latest cancel of a scope. */
export interface Cancel {
  readonly scope: Scope;
  readonly error: CancelledError;
  /** Its number among all cancels. A function whose epoch is lower was under way when it came. */
  readonly number: number;
  /**
   * A check has thrown it. That check's function may be one branch of several, or one that nobody
   * awaits, so each other function that was under way must get it too.
   */
  thrown: boolean;
}

const latest = new WeakMap<Scope, Cancel>();

export const epoch = { now: 0 };

export function noteCancel(scope: Scope, error: CancelledError): void {
  latest.set(scope, { scope, error, number: ++epoch.now, thrown: false });
}

/** The fast path of every check: nearly always, no scope around the code has been cancelled. */
export function anyCancelled(scope: Scope | undefined): boolean {
  for (let at = scope; at !== undefined; at = at.parent) {
    if (at.cancels > 0 || at.pending !== undefined) return true;
  }
  return false;
}

/** The running code's scopes, ended ones too, from the inside out, as far as cleanup lets it see. */
function scopesInSight(): Scope[] {
  const scopes: Scope[] = [];
  for (let at = scopeStorage.getStore(); at !== undefined; at = at.parent) scopes.push(at);
  const hidden = new Set<Scope>();
  for (let at = cleanupStorage.getStore(); at !== undefined; at = at.parent) hidden.add(at);
  return scopes.filter((scope) => !hidden.has(scope));
}

export function inCleanup(): boolean {
  return (
    cleanupStorage.getStore() !== undefined &&
    !scopesInSight().some(({ parent }) => parent === currentScope().loop.root)
  );
}

/** The cancels of those scopes that have not been withdrawn, outermost first. */
function standing(scopes: Scope[]): Cancel[] {
  return scopes
    .flatMap((scope) => (scope.cancels > 0 ? (latest.get(scope) ?? []) : []))
    .toReversed();
}

/** The cancel for a check to throw, in a function of the epoch `since`. */
export function dueCancel(since: number): CancelledError | undefined {
  const scopes = scopesInSight();
  const pending = scopes.findLast((scope) => scope.pending !== undefined)?.pending;
  if (pending !== undefined) return pending;
  // A branch that has outlived its cancelled scope, as after `Promise.all`, never got the cancel.
  const owed = ({ number, thrown, scope }: Cancel): boolean =>
    number > since && (thrown || scope.state === "ended");
  return standing(scopes).find(owed)?.error;
}

/** Counts the cancels in sight as delivered, as a library wait does. */
export function deliverCancels(): void {
  const scopes = scopesInSight();
  const pending = scopes.map((scope) => scope.pending);
  for (const cancel of standing(scopes)) cancel.thrown ||= pending.includes(cancel.error);
  for (const scope of scopes) if (scope.strikes < 0) scope.pending = undefined;
}

export interface Caught {
  readonly cancel: Cancel;
  /** What to throw on. */
  readonly error: CancelledError;
}

/** Tells whether a `catch` in a function of the epoch `since` has taken its own scope's cancel. */
export function caughtCancel(failure: unknown, since: number): Caught | undefined {
  const scopes = scopesInSight();
  const cancels = standing(scopes);
  if (cancels.length === 0) return undefined;
  const error = scopes.reduce((sofar, scope) => scope.explain(sofar), failure);
  const causes = causesOf(error);
  const cancel =
    cancels.find((each) => causes.includes(each.error)) ??
    // A child or a library call may have made another error of it on the way.
    cancels.find(
      ({ number }) => error instanceof CancelledError && (number > since || error !== failure),
    );
  return cancel && { cancel, error: error instanceof CancelledError ? error : cancel.error };
}
