// The cancels of requests, as frameworks see them.
import { scopeStorage } from "../../core/scheduling/current.js";
import { type CancelledError, cancelledError } from "../../core/support/errors.js";
import { type Occupant, RequestScope } from "./request-scope.js";

/**
 * A cancel that frameworks take for an HTTP error, and not for a bug: Express and Fastify read
 * `statusCode`, and Hono calls `getResponse`.
 */
function httpCancel(message: string, statusOf: (error: CancelledError) => number): CancelledError {
  const error = cancelledError(message);
  let chosen: number | undefined;
  return Object.defineProperties(error, {
    statusCode: { get: () => chosen ?? statusOf(error), set: (status) => (chosen = status) },
    getResponse: { value: () => new Response(null, { status: statusOf(error) }) },
  });
}

export function shuttingDown(): CancelledError {
  return httpCancel("The server is shutting down", () => 503);
}

function currentRequest(): Occupant | undefined {
  let scope = scopeStorage.getStore();
  while (scope !== undefined && !(scope instanceof RequestScope)) scope = scope.parent;
  return scope?.occupant;
}

/** Through a shared promise it can reach another request, whose client is still there. */
export function clientGone(): CancelledError {
  return httpCancel("The client has gone", (error) =>
    currentRequest()?.metCancel(error) === "a stranger's" ? 500 : 499,
  );
}

export function describeStray(request: string): string {
  return (
    `The handler of ${request} failed with the cancel of another caller, which reached work ` +
    "that the two share. Start shared work with singleFlight(), so that it belongs to no caller."
  );
}
