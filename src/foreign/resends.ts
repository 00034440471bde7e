// A client that was given our `fetch` takes a cancel for a network fault, and tries again.
import type { CancelledError } from "../core/errors.js";
import type { Scope } from "../core/scope.js";

/** What makes two requests the same. */
export interface Sent {
  readonly method: string;
  readonly url: string;
  readonly body: unknown;
}

/** For each cancelled scope, the requests that its cancel has stopped. */
const stopped = new WeakMap<Scope, { request: Sent; cancel: CancelledError }[]>();

export function noteStopped(scope: Scope, request: Sent, cancel: CancelledError): void {
  for (let at: Scope | undefined = scope; at !== undefined; at = at.parent) {
    if (at.cancels === 0) continue;
    const requests = stopped.get(at) ?? [];
    requests.push({ request, cancel });
    stopped.set(at, requests);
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
    const earlier = (at.cancels > 0 ? stopped.get(at) : undefined)?.find(
      ({ request }) => request.url === url && request.method === method && request.body === body,
    );
    if (earlier === undefined) continue;
    at.pending ??= earlier.cancel;
    scope.reviewStall();
    return earlier.cancel;
  }
  return undefined;
}
