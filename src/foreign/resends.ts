// A client that was given our `fetch` takes a cancel for a network fault, and tries again.
import type { CancelledError } from "../core/support/errors.js";
import type { Scope } from "../core/scopes/scope.js";
import { Signals } from "../core/aborts/scope-signals.js";

/** What makes two requests the same. */
export interface Sent {
  readonly method: string;
  readonly url: string;
  readonly body: unknown;
}

/** The requests that a scope's standing cancel has stopped. */
function stoppedIn(scope: Scope): { request: Sent; cancel: CancelledError }[] {
  return scope.cancels === 0 ? [] : ((Signals.of(scope).stopped ??= []) as never);
}

export function noteStopped(scope: Scope, request: Sent, cancel: CancelledError): void {
  for (let at: Scope | undefined = scope; at !== undefined; at = at.parent) {
    stoppedIn(at).push({ request, cancel });
  }
}

/**
 * If a cancel that still stands has stopped this very request, it was swallowed. It is then made
 * pending again, and given. Any other request may be cleanup.
 */
export function cancelOfResend(
  scope: Scope,
  { method, url, body }: Sent,
): CancelledError | undefined {
  for (let at: Scope | undefined = scope; at !== undefined; at = at.parent) {
    const earlier = stoppedIn(at).find(
      ({ request }) => request.url === url && request.method === method && request.body === body,
    );
    if (earlier === undefined) continue;
    at.pending ??= earlier.cancel;
    scope.reviewStall();
    return earlier.cancel;
  }
  return undefined;
}
