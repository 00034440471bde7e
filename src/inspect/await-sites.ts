import { currentScope } from "../core/scheduling/current.js";
import { ReadonlyFuture } from "../core/futures/future.js";
import type { Scope, ScopeWait } from "../core/scopes/scope.js";
import type { Wait } from "../core/waits/wait.js";
import { captureSite, type Site } from "./frames.js";

/** Where each scope last wrote `await future`. */
const awaitSites = new WeakMap<Scope, Site>();

/**
 * `await` calls `then` from a microtask, where the stack is empty, but it reads `then` on the spot.
 * So from the first use of debug mode, `then` is a getter that notes the place.
 */
export function noteAwaitSites(): void {
  const { value } = Object.getOwnPropertyDescriptor(ReadonlyFuture.prototype, "then")!;
  if (value === undefined) return;
  // oxlint-disable-next-line unicorn/no-thenable
  Object.defineProperty(ReadonlyFuture.prototype, "then", {
    get(): unknown {
      const scope = currentScope();
      if (scope.loop.observer !== undefined) awaitSites.set(scope, captureSite());
      return value;
    },
  });
}

/** Where the program is making `wait`. */
export function siteOfWait(wait: ScopeWait): Site {
  const awaited = awaitSites.get(wait.parent!);
  awaitSites.delete(wait.parent!);
  return awaited !== undefined && (wait as Wait).data instanceof ReadonlyFuture
    ? awaited
    : captureSite();
}
