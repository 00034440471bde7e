import type { Loop } from "../core/scheduling/loop.js";
import type { Observer } from "../core/scheduling/observer.js";
import type { Resource } from "../core/scheduling/resource.js";
import type { Scope, ScopeWait } from "../core/scopes/scope.js";
import type { Entry } from "../core/scheduling/timers.js";

/** Passes each event to all of a loop's observers. A loop with none has no cost but a check. */
class Observers implements Observer {
  readonly all = new Set<Partial<Observer>>();

  turnBegan(entry: Entry): void {
    for (const each of this.all) each.turnBegan?.(entry);
  }

  turnEnded(): void {
    for (const each of this.all) each.turnEnded?.();
  }

  scopeOpened(scope: Scope): void {
    for (const each of this.all) each.scopeOpened?.(scope);
  }

  cancelled(scope: Scope, error: Error): void {
    for (const each of this.all) each.cancelled?.(scope, error);
  }

  ending(scope: Scope, returned: boolean): void {
    for (const each of this.all) each.ending?.(scope, returned);
  }

  waitBegan(wait: ScopeWait): void {
    for (const each of this.all) each.waitBegan?.(wait);
  }

  callFinished(value: unknown): boolean {
    return [...this.all].filter((each) => each.callFinished?.(value)).length > 0;
  }

  sleeping(scope: Scope, ms: number): number {
    let extra = 0;
    for (const each of this.all) extra += each.sleeping?.(scope, ms) ?? 0;
    return extra;
  }

  checkPassed(site: string): void {
    for (const each of this.all) each.checkPassed?.(site);
  }

  shielded(future: object): void {
    for (const each of this.all) each.shielded?.(future);
  }

  leavingBehind(scope: Scope): void {
    for (const each of this.all) each.leavingBehind?.(scope);
  }

  dropped(by: string, value: unknown): void {
    for (const each of this.all) each.dropped?.(by, value);
  }

  opened(resource: Resource): void {
    for (const each of this.all) each.opened?.(resource);
  }

  closingResources(): void {
    for (const each of this.all) each.closingResources?.();
  }
}

/** Returns a function that stops observing. */
export function observe(loop: Loop, observer: Partial<Observer>): () => void {
  const observers = (loop.observer ??= new Observers()) as Observers;
  observers.all.add(observer);
  return () => {
    if (observers.all.delete(observer) && observers.all.size === 0) loop.observer = undefined;
  };
}
