import type { CancelledError } from "../support/errors.js";
import type { Resource } from "./resource.js";
import type { TurnObserver } from "./scheduler.js";
import type { Scope, ScopeWait } from "../scopes/scope.js";

/** How many observers want `checkPassed`. Nearly always none, and then a check reads only this. */
export const checkWatchers = { count: 0 };

/** Told of what happens on a loop, for debugging, tracing and testing. */
export interface Observer extends TurnObserver {
  scopeOpened(scope: Scope): void;
  cancelled(scope: Scope, error: CancelledError): void;
  /** A task's or a timeout's scope is about to end. */
  ending(scope: Scope, returned: boolean): void;
  waitBegan(wait: ScopeWait): void;
  /** A call finished without blocking. Returns true to make it yield all the same. */
  callFinished(value: unknown): boolean;
  /** A sleep is about to begin. Returns how many milliseconds to add to it. */
  sleeping(scope: Scope, ms: number): number;
  /** One of the loader's checks has let the code at `site` go on. See {@link checkWatchers}. */
  checkPassed(site: string): void;
  shielded(future: object): void;
  /** A timeout is about to go on without the body that runs in `scope`. */
  leavingBehind(scope: Scope): void;
  /** No caller will get `value`, and there is no `discard` to take it. */
  dropped(by: string, value: unknown): void;
  opened(resource: Resource): void;
  /** The tasks of a run have ended, and what is still open is about to be closed. */
  closingResources(): void;
}
