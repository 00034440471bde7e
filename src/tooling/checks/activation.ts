import { scopeStorage } from "../../core/scheduling/current.js";
import { checkWatchers } from "../../core/scheduling/observer.js";
import { noop } from "../../core/support/host.js";
import type { Scope } from "../../core/scopes/scope.js";
import {
  anyCancelled,
  caughtCancel,
  deliverCancels,
  dueCancel,
  epoch,
  inCleanup,
} from "./cancels.js";
import { callUnchecked, Cleanup } from "./cleanup.js";
import { iterateThrough } from "./steps.js";
import { adoptStrays } from "./strays.js";

function announceCheck(site: string): void {
  if (!inCleanup()) scopeStorage.getStore()?.loop.observer?.checkPassed(site);
}

/** One call of a rewritten function. It looks its scope up once, which keeps a check cheap. */
export class Activation {
  /** Left out for a generator, whose scope is that of whoever resumes it. */
  readonly #scope: Scope | undefined;
  /** How many cancels there had been when it began, or when it last took one. */
  #since = epoch.now;

  constructor(scope: Scope | undefined) {
    this.#scope = scope;
  }

  /** Notes where the function is, for the task tree. */
  at(site: string): Scope | undefined {
    const scope = this.#scope ?? scopeStorage.getStore();
    if (scope !== undefined) scope.site = site;
    return scope;
  }

  /** Throws a cancel that is due. `unawaited` has the variables that would have been awaited later. */
  check(site: string, ...unawaited: unknown[]): void {
    if (anyCancelled(this.at(site))) this.#throwIfDue(unawaited);
    if (checkWatchers.count !== 0) announceCheck(site);
  }

  #throwIfDue(unawaited: unknown[]): void {
    const cancel = dueCancel(this.#since);
    if (cancel === undefined) return;
    this.#since = epoch.now;
    deliverCancels();
    adoptStrays(unawaited);
    throw cancel;
  }

  /** Gives the source of a `for await`, with a check before each step. */
  steps(source: unknown, site: string): unknown {
    return iterateThrough(source, (async) => (method, call, close) => {
      if (method === "return") return callUnchecked(call, undefined, []);
      try {
        this.check(site);
      } catch (cancel) {
        // A loop does not close a source that throws, and this one would leak. As after a `throw` in
        // the loop's body, a failure in closing is ignored.
        const closed = (async () => await callUnchecked(close, undefined, []))().catch(noop);
        if (!async) throw cancel;
        return closed.then(() => Promise.reject(cancel));
      }
      return call();
    });
  }

  cleanup(): Cleanup {
    return new Cleanup(undefined);
  }

  caught(error: unknown): Cleanup {
    const cancelled = anyCancelled(scopeStorage.getStore());
    return new Cleanup(cancelled ? caughtCancel(error, this.#since) : undefined);
  }
}
