import { scopeStorage } from "../../core/scheduling/current.js";
import { checkWatchers } from "../../core/scheduling/observer.js";
import { noop } from "../../core/support/host.js";
import type { Scope } from "../../core/scopes/scope.js";
import { AddedPoint, anyCancelled } from "../../core/cancels/added.js";
import { cancelCounts } from "../../core/cancels/cancel.js";
import { monitor } from "../../core/futures/channels.js";
import { caughtCancel } from "./caught.js";
import { callAsCleanup, Cleanup } from "./cleanup.js";
import { brackets, sweepSince } from "./sites.js";
import { iterateThrough, type Step } from "./steps.js";
import { adoptStrays } from "./strays.js";
import { isLazy, needsReleasing } from "./values.js";
import { interrupterOf } from "../../core/support/idle-sources.js";
import { IdleStep } from "./idle.js";
import { isPromise } from "../../core/support/realms.js";

function announceCheck(site: string): void {
  const scope = scopeStorage.getStore();
  if (scope === undefined) return;
  let outermost = scope;
  while (outermost.parent?.parent !== undefined) outermost = outermost.parent;
  if (!new AddedPoint().isExemptIn(outermost)) scope.loop.observer?.checkPassed(site);
}

/** The arguments that a call has so far, for the checks inside its later ones. */
class Kept {
  readonly values: unknown[];

  constructor(values: unknown[]) {
    this.values = values;
  }
}

/** As in `use(await connect(), await hash())`, where only `use` can release the connection. */
const wouldLeak = (value: unknown): boolean =>
  value instanceof Kept && value.values.some(needsReleasing);

/** One call of a rewritten function. It looks its scope up once, which keeps a check cheap. */
export class Activation {
  /** Left out for a generator, whose scope is that of whoever resumes it. */
  readonly #scope: Scope | undefined;
  readonly #since = cancelCounts.endings;
  readonly #bracketsBefore = brackets.opened;
  /** By call: the arguments that have been awaited, while a later one still is. */
  #arguments: Map<string, unknown[]> | undefined;

  constructor(scope: Scope | undefined) {
    this.#scope = scope;
  }

  /** Notes where the function is, for the task tree. */
  at(site: string): Scope | undefined {
    const scope = this.#scope ?? scopeStorage.getStore();
    if (scope !== undefined) scope.site = site;
    return scope;
  }

  /** Throws a cancel that is due. `unawaited` has what a throw would leave behind. */
  check(site: string, ...unawaited: unknown[]): void {
    if (anyCancelled(this.at(site))) this.#throwIfDue(unawaited);
    if (checkWatchers.count !== 0) announceCheck(site);
  }

  /** A check before a call that is given `held`, unless that would leave one of them unreleased. */
  checkHolding(held: unknown[], site: string, ...unawaited: unknown[]): void {
    if (!this.#mayThrow(site) || !held.some(needsReleasing)) this.check(site, ...unawaited);
  }

  keepArgument(value: unknown, site: string, index: number): void {
    const kept = (this.#arguments ??= new Map()).get(site) ?? [];
    kept[index] = value;
    this.#arguments.set(site, kept);
  }

  kept(site: string): Kept {
    return new Kept(this.#arguments?.get(site) ?? []);
  }

  /** A check after the last awaited argument of a call. */
  checkArguments(last: unknown, site: string, unawaited: unknown[]): void {
    const earlier = this.#arguments?.get(site);
    if (earlier !== undefined) this.#arguments!.delete(site);
    this.checkHolding(earlier === undefined ? [last] : [...earlier, last], site, ...unawaited);
  }

  /** A check before `value` is awaited, if that is what starts its work. */
  checkLazy(value: unknown, site: string, unawaited: unknown[]): void {
    if (this.#mayThrow(site) && isLazy(value)) this.check(site, ...unawaited);
  }

  #mayThrow(site: string): boolean {
    return anyCancelled(this.at(site)) || checkWatchers.count !== 0;
  }

  #throwIfDue(unawaited: unknown[]): void {
    if (unawaited.some(wouldLeak)) return;
    // A generator may have been resumed by one of those calls.
    if (this.#scope !== undefined) sweepSince(this.#bracketsBefore);
    const cancel = new AddedPoint(this.#since).take(scopeStorage.getStore());
    if (cancel === undefined) return;
    adoptStrays(unawaited);
    monitor.current?.checkThrew(scopeStorage.getStore()!, cancel);
    throw cancel;
  }

  /** Gives the source of a `for await`, with a check before each step. */
  steps(source: unknown, site: string): unknown {
    return iterateThrough(source, (async, iterator) => {
      const interrupt = async
        ? interrupterOf(source, iterator as AsyncIterator<unknown>)
        : undefined;
      return this.#checkedStep(
        site,
        async,
        interrupt && new IdleStep(new AddedPoint(this.#since), interrupt),
      );
    });
  }

  #checkedStep(site: string, async: boolean, idle: IdleStep | undefined): Step {
    return (method, call, close) => {
      if (method === "return") return callAsCleanup(call, undefined, []);
      try {
        this.check(site);
      } catch (cancel) {
        // A loop does not close a source that throws, and this one would leak. As after a `throw` in
        // the loop's body, a failure in closing is ignored.
        const closed = (async () => await callAsCleanup(close, undefined, []))().catch(noop);
        if (!async) throw cancel;
        return closed.then(() => Promise.reject(cancel));
      }
      const step = call();
      if (idle !== undefined && isPromise(step)) idle.watch(step);
      return step;
    };
  }

  cleanup(): Cleanup {
    return new Cleanup(undefined);
  }

  caught(error: unknown): Cleanup {
    const cancelled = anyCancelled(scopeStorage.getStore());
    return new Cleanup(cancelled ? caughtCancel(error, this.#since) : undefined);
  }
}
