// The cancels of requests, as frameworks see them.
import type { IncomingMessage } from "node:http";
import { cancelBehind } from "../../core/cancels/failures.js";
import { scopeStorage } from "../../core/scheduling/current.js";
import type { Scope } from "../../core/scopes/scope.js";
import { callerOf } from "../../core/futures/task.js";
import { type CancelledError, cancelledError, errorCode } from "../../core/support/errors.js";
import { type Occupant, RequestScope } from "./request-scope.js";

const CLIENT_GONE = 499;

/**
 * A cancel that frameworks take for an HTTP error, and not for a bug: Express and Fastify read
 * `statusCode`, and Hono calls `getResponse`.
 */
function httpCancel(message: string, statusOf: (error: CancelledError) => number): CancelledError {
  const error = cancelledError(message);
  // Error handlers write the status back, and the next to read it may serve a client that stays.
  const status = (): PropertyDescriptor => {
    let chosen: unknown = CLIENT_GONE;
    return {
      get: () => (chosen === CLIENT_GONE ? statusOf(error) : chosen),
      set: (value: unknown) => (chosen = value ?? CLIENT_GONE),
    };
  };
  return Object.defineProperties(error, {
    statusCode: status(),
    status: status(),
    getResponse: { value: () => new Response(null, { status: statusOf(error) }) },
  });
}

export function shuttingDown(): CancelledError {
  return httpCancel("The server is shutting down", () => 503);
}

/** Looks out of `uninterruptible` too. */
function currentRequest(): Occupant | undefined {
  let scope = scopeStorage.getStore();
  while (scope !== undefined && !(scope instanceof RequestScope))
    scope = scope.owner?.standIn?.parent ?? callerOf(scope);
  return scope?.occupant;
}

/** Through a shared promise it can reach another request, whose client is still there. */
export function clientGone(): CancelledError {
  return httpCancel("The client has gone", (error) =>
    currentRequest()?.metCancel(error) === "a stranger's" ? 500 : CLIENT_GONE,
  );
}

const CONNECTION_GONE = new Set<unknown>([
  "ERR_STREAM_PREMATURE_CLOSE",
  "ERR_STREAM_UNABLE_TO_PIPE",
]);

/** On Deno, reading the body fails before the event that tells us of the client's leaving. */
export function isCutUpload(error: unknown, request: IncomingMessage): boolean {
  return (
    error === request.errored && errorCode(error) === "ECONNRESET" && request.socket?.destroyed
  );
}

/** The cancel itself, an abort that it caused, or Node's word that the connection is gone. */
export function isEffectOfCancel(
  error: unknown,
  cancel: CancelledError,
  scope: Scope,
  request: IncomingMessage,
): boolean {
  return (
    cancelBehind(error, scope.cancelled?.abort ?? { error: cancel, heard: false }) !== undefined ||
    (request.errored !== null && error === request.errored) ||
    CONNECTION_GONE.has(errorCode(error))
  );
}

export function describeStray(request: string): string {
  return (
    `The handler of ${request} failed with a cancel that was not its own. If it shares work with ` +
    "another caller, start that work with singleFlight(), so that it belongs to no caller."
  );
}
