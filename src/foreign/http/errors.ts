// The cancels of requests, as frameworks see them.
import { scopeStorage } from "../../core/scheduling/current.js";
import type { Scope } from "../../core/scopes/scope.js";
import { Task } from "../../core/futures/task.js";
import { type CancelledError, cancelledError } from "../../core/support/errors.js";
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

/** The scope that `scope` works for, also across a child task or `uninterruptible`. */
function callerOf({ owner, parent }: Scope): Scope | undefined {
  return (owner instanceof Task ? owner.heir : owner?.standIn?.parent) ?? parent;
}

function currentRequest(): Occupant | undefined {
  let scope = scopeStorage.getStore();
  while (scope !== undefined && !(scope instanceof RequestScope)) scope = callerOf(scope);
  return scope?.occupant;
}

/** Through a shared promise it can reach another request, whose client is still there. */
export function clientGone(): CancelledError {
  return httpCancel("The client has gone", (error) =>
    currentRequest()?.metCancel(error) === "a stranger's" ? 500 : CLIENT_GONE,
  );
}

export function describeStray(request: string): string {
  return (
    `The handler of ${request} failed with a cancel that was not its own. If it shares work with ` +
    "another caller, start that work with singleFlight(), so that it belongs to no caller."
  );
}
