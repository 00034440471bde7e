// What rewritten code calls. `transform/snippets.ts` has the calls.
import { currentScope, scopeStorage } from "../../core/current.js";
import { noop } from "../../core/host.js";
import { cancelWatchers, type Scope } from "../../core/scope.js";
import { fetch } from "../../foreign/fetch.js";
import {
  caughtCancel,
  deliverCancels,
  dueCancel,
  epoch,
  inCleanup,
  noteCancel,
} from "./cancels.js";
import { callUnchecked, Cleanup, disposerOf } from "./cleanup.js";
import { iterateThrough } from "./steps.js";
import { adoptStrays, forgiveStrayCancels } from "./strays.js";

/** The fast path of every check: nearly always, no scope around the code has been cancelled. */
function anyCancelled(scope: Scope | undefined): boolean {
  for (let at = scope; at !== undefined; at = at.parent) {
    if (at.cancels > 0 || at.pending !== undefined) return true;
  }
  return false;
}

/** Outside every task and timeout no cancel can come, so nothing needs wrapping. */
function cancellable(): boolean {
  return scopeStorage.getStore()?.parent !== undefined;
}

function at(site: string): Scope | undefined {
  const scope = scopeStorage.getStore();
  if (scope !== undefined) scope.site = site;
  return scope;
}

/** What the last check found due. */
let found: unknown;

function due(site: string, since: number): boolean {
  return anyCancelled(at(site)) && (found = dueCancel(since)) !== undefined;
}

function stop(_epoch: number, ...unawaited: unknown[]): never {
  const cancel = found;
  found = undefined;
  deliverCancels();
  adoptStrays(unawaited);
  throw cancel;
}

function steps(source: unknown, site: string, since: number): [unknown] {
  if (!cancellable()) return [source];
  const checked = iterateThrough(source, (async) => (method, call, close) => {
    if (method === "return") return callUnchecked(call, undefined, []);
    if (!due(site, since)) return call();
    try {
      stop(0);
    } catch (cancel) {
      // A loop does not close a source that throws, and this one would leak. As after a `throw` in
      // the loop's body, a failure in closing is ignored.
      const closed = (async () => await callUnchecked(close, undefined, []))().catch(noop);
      if (!async) throw cancel;
      return closed.then(() => Promise.reject(cancel));
    }
  });
  return [checked];
}

function cleanupSteps(source: unknown, site: string, cleanup?: Cleanup): [unknown] {
  cleanup?.leave();
  if (!cancellable()) return [source];
  const unchecked = iterateThrough(source, () => (_, call) => {
    cleanup?.leave();
    at(site);
    return callUnchecked(call, undefined, []);
  });
  return [unchecked];
}

const UNCHECKED: ProxyHandler<Function> = { apply: callUnchecked };

const CHECKS = {
  now: (): number => epoch.now,
  at,
  due,
  stop,
  steps,
  cleanupSteps,

  /** A function that cannot wait has ended before any later cancel comes. */
  cleanup(waits: boolean): Cleanup | undefined {
    const needed = waits ? cancellable() : anyCancelled(scopeStorage.getStore());
    return needed ? new Cleanup(undefined) : undefined;
  },

  caught(error: unknown, since: number): Cleanup | undefined {
    if (!cancellable()) return undefined;
    return new Cleanup(
      anyCancelled(scopeStorage.getStore()) ? caughtCancel(error, since) : undefined,
    );
  },

  unchecked: (fn: unknown): [unknown] => [
    typeof fn === "function" && cancellable() ? new Proxy(fn, UNCHECKED) : fn,
  ],

  disposer: (resource: unknown, around?: Cleanup): [unknown] => [
    cancellable() ? disposerOf(resource, around) : resource,
  ],

  fetch: (global: unknown): unknown =>
    currentScope().parent === undefined || global !== globalThis.fetch || inCleanup()
      ? global
      : fetch,
};

function onCancel(scope: Scope, error: Error): void {
  noteCancel(scope, error);
  forgiveStrayCancels();
}

/** For the code that the loader writes. It is not for programs, and may change with any release. */
export function loaderChecks(): object {
  cancelWatchers.loader = onCancel;
  return CHECKS;
}
