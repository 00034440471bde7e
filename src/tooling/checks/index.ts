// What rewritten code calls. `transform/snippets.ts` has the calls.
import { HAS_ENTER_WITH, RUNTIME } from "../../core/support/host.js";
import { currentScope, scopeStorage } from "../../core/scheduling/current.js";
import { AddedPoint, anyCancelled } from "../../core/cancels/added.js";
import { addedPoints } from "../../core/cancels/asker.js";
import { addPoints } from "../../core/cancels/strays.js";
import { addedFetch } from "../../foreign/fetch/fetch.js";
import { Activation } from "./activation.js";
import { givenToConstructor, sharedHook } from "./callbacks.js";
import { callUnchecked, Cleanup, disposerOf } from "./cleanup.js";
import { FINALLY, handlingAsCleanup, UNCHECKED } from "./handlers.js";
import { sitesOf } from "./sites.js";
import { iterateThrough } from "./steps.js";

/** Outside every task and timeout no cancel can come, so nothing needs wrapping. */
function cancellable(): boolean {
  return scopeStorage.getStore()?.parent !== undefined;
}

const CHECKS = {
  begin(): Activation | undefined {
    const scope = scopeStorage.getStore();
    return scope?.parent === undefined ? undefined : new Activation(scope);
  },

  beginGenerator: (): Activation => new Activation(undefined),

  /** For a function that cannot wait, and so has ended before any later cancel comes. */
  cleanup: (): Cleanup | undefined =>
    anyCancelled(scopeStorage.getStore()) ? new Cleanup(undefined) : undefined,

  steps: (source: unknown, site: string, activation: Activation | undefined): [unknown] => [
    activation === undefined ? source : activation.steps(source, site),
  ],

  /** `value` has been awaited as an argument of a call, and another is still to be. */
  keep(value: unknown, activation: Activation | undefined, site: string, index: number): [unknown] {
    activation?.keepArgument(value, site, index);
    return [value];
  },

  /** `value` has been awaited as an argument of a call that is about to begin. */
  argument(
    value: unknown,
    activation: Activation | undefined,
    site: string,
    ...unawaited: unknown[]
  ): [unknown] {
    activation?.checkArguments(value, site, unawaited);
    return [value];
  },

  awaiting(
    value: unknown,
    activation: Activation | undefined,
    site: string,
    ...unawaited: unknown[]
  ): [unknown] {
    activation?.checkLazy(value, site, unawaited);
    return [value];
  },

  uncheckedSteps(source: unknown, cleanup: Cleanup | undefined): [unknown] {
    cleanup?.leave();
    if (!cancellable()) return [source];
    const unchecked = iterateThrough(source, () => (_, call) => {
      cleanup?.leave();
      return callUnchecked(call, undefined, []);
    });
    return [unchecked];
  },

  unchecked: (fn: unknown): [unknown] => [
    typeof fn === "function" && cancellable() ? new Proxy(fn, UNCHECKED) : fn,
  ],

  finalizer: (fn: unknown): [unknown] => [
    typeof fn === "function" && cancellable() ? new Proxy(fn, FINALLY) : fn,
  ],

  handling: (receiver: unknown, name: string): [unknown] => [
    cancellable() ? handlingAsCleanup(receiver, name) : receiver,
  ],

  given: (argument: unknown, keys?: string[]): [unknown] => [givenToConstructor(argument, keys)],

  hook: (fn: unknown): [unknown] => [sharedHook(fn)],

  disposer: (resource: unknown, around?: Cleanup): [unknown] => [
    cancellable() ? disposerOf(resource, around) : resource,
  ],

  fetch(global: unknown): unknown {
    const scope = currentScope();
    if (scope.parent === undefined || global !== globalThis.fetch) return global;
    if (typeof global !== "function") return global;
    return new AddedPoint().isExemptIn(scope) ? global : addedFetch;
  },
};

/** For the code that the loader writes. It is not for programs, and may change with any release. */
export function loaderChecks(sites = 0): object {
  // With no way to mark cleanup, the checks would throw a cancel into it.
  if (!HAS_ENTER_WITH) {
    throw new Error(
      `The checks of asyncio-ts/plugin cannot run in ${RUNTIME}, whose AsyncLocalStorage has no enterWith().\n` +
        "Leave the plugin out of this build: tasks need none here.",
    );
  }
  addPoints();
  addedPoints.loader = true;
  return { ...CHECKS, ...sitesOf(sites) };
}
