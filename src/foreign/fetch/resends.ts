// A client that was given our `fetch` takes a cancel for a network fault, and tries again.
import type { Cancel } from "../../core/cancels/cancel.js";
import type { Scope } from "../../core/scopes/scope.js";
import type { CancelledError } from "../../core/support/errors.js";

/** What makes two requests the same. */
export interface Sent {
  readonly method: string;
  readonly url: string;
  readonly body: unknown;
  readonly headers: RequestInit["headers"];
}

/** Headers that clients change from one try to the next. */
const PER_TRY =
  /retry|attempt|amz-sdk|trace|baggage|^(x-)?b3|date$|request-id|idempotency|authorization|signature|nonce|dpop|timeout/;

function lastingHeaders({ headers }: Sent): string {
  try {
    return JSON.stringify([...new Headers(headers)].filter(([name]) => !PER_TRY.test(name)));
  } catch {
    // Node's `fetch` will say what is wrong with them.
    return "";
  }
}

interface Stopped {
  readonly request: Sent;
  /** Read at once, since the caller may reuse its object for the next request. */
  readonly headers: string;
  readonly error: CancelledError;
}

function isSame({ request, headers }: Stopped, sent: Sent): boolean {
  const alike = request.url === sent.url && request.method === sent.method;
  return alike && request.body === sent.body && headers === lastingHeaders(sent);
}

const stopped = new WeakMap<Cancel, Stopped[]>();

/** The cancels that were asked of `scope` and those around it, with their scopes. */
function* askedAround(scope: Scope): Generator<[Scope, Cancel]> {
  for (let at: Scope | undefined = scope; at !== undefined; at = at.parent) {
    if (at.cancels > 0) yield [at, at.cancelled!];
  }
}

export function noteStopped(scope: Scope, request: Sent, error: CancelledError): void {
  for (const [, cancel] of askedAround(scope)) {
    if (cancel.error !== error) continue;
    const earlier = stopped.get(cancel);
    const requests = earlier?.[0]?.error === error ? earlier : [];
    requests.push({ request, headers: lastingHeaders(request), error });
    stopped.set(cancel, requests);
  }
}

/**
 * If a cancel that still stands has stopped this very request, it was swallowed. It is then made
 * pending again, and given. Any other request may be cleanup.
 */
export function cancelOfResend(scope: Scope, sent: Sent): CancelledError | undefined {
  for (const [at, cancel] of askedAround(scope)) {
    const earlier = stopped
      .get(cancel)
      ?.find((each) => each.error === cancel.error && isSame(each, sent));
    if (earlier === undefined) continue;
    at.keepPending(earlier.error);
    scope.reviewStall();
    return earlier.error;
  }
  return undefined;
}
