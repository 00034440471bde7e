// What rewritten code calls. `transform/snippets.ts` has the calls.
import { currentScope, scopeStorage } from "../../core/scheduling/current.js";
import { cancelWatchers, type Scope } from "../../core/scopes/scope.js";
import { fetch } from "../../foreign/fetch.js";
import { Activation } from "./activation.js";
import { anyCancelled, inCleanup, noteCancel } from "./cancels.js";
import { callUnchecked, Cleanup, disposerOf } from "./cleanup.js";
import { iterateThrough } from "./steps.js";
import { forgiveStrayCancels } from "./strays.js";

/** Outside every task and timeout no cancel can come, so nothing needs wrapping. */
function cancellable(): boolean {
  return scopeStorage.getStore()?.parent !== undefined;
}

const UNCHECKED: ProxyHandler<Function> = { apply: callUnchecked };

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
