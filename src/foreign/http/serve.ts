import type { Server as HttpServer, IncomingMessage } from "node:http";
import type { Server } from "node:net";
import { badArgument, checkDuration, checkOptions } from "../../core/support/arguments.js";
import { currentScope } from "../../core/scheduling/current.js";
import { type CancelledError, InvalidStateError } from "../../core/support/errors.js";
import { operation } from "../../core/scopes/operation.js";
import { Timer } from "../../core/scheduling/timers.js";
import { Wait, type WaitKind } from "../../core/waits/wait.js";
import { shuttingDown } from "./errors.js";
import { DISCONNECT_GRACE } from "./grace.js";
import { OUT_OF_SIGHT } from "./request.js";
import { type DisconnectGrace, HttpService, served } from "./service.js";
import { Task } from "../../core/futures/task.js";
import type { Scope } from "../../core/scopes/scope.js";

export interface ServeHttpOptions {
  /**
   * How long requests may take to finish once shutdown has begun, in milliseconds, before they
   * are cancelled. The default is 5,000.
   */
  shutdownTimeout?: number | undefined;
  /**
   * How long a handler may go on after its client has left, in milliseconds, before the loader's
   * checks and a database adapter stop it. The default is 30,000. Library calls that you wrote get the
   * cancel at once, and so does a handler that has written part of a body.
   */
  disconnectGrace?: number | ((request: IncomingMessage) => number) | undefined;
}

/** How long an idle connection stays open for a request that is on its way, in milliseconds. */
const LINGER = 250;

const SERVING: WaitKind<void, HttpService> = {
  describe: (service) => `requests to ${service.describe()}`,
  take: () => undefined,
  outside: true,
};

const STOPPING: WaitKind<void, HttpService> = {
  describe: ({ requests: { size } }) =>
    size === 0
      ? "its HTTP connections to close"
      : `its last ${size === 1 ? "HTTP request" : `${size} HTTP requests`}`,
  take: () => undefined,
  cleanup: true,
};

/** Waits for a change in `service`, or for the time `until`. Gives a cancel instead of throwing it. */
async function change(
  service: HttpService,
  kind: WaitKind<void, HttpService>,
  until = Infinity,
): Promise<CancelledError | undefined> {
  const wait = new Wait(service.scope, kind, service);
  const timer = new Timer(until, () => (wait.wake(), false), undefined);
  service.onChange = () => wait.wake();
  if (until !== Infinity) service.loop.addTimer(timer);
  try {
    await wait.begin();
    return undefined;
  } catch (cancel) {
    return cancel as CancelledError;
  } finally {
    service.loop.cancelTimer(timer);
  }
}

/** Lets requests finish, until the deadline or a cancel, which it gives. */
async function drain(service: HttpService, deadline: number): Promise<CancelledError | undefined> {
  const { connections, loop, requests, server } = service;
  let nextSweep = loop.clock.now();
  let sweeps = 0;
  /** How many clients connected before we were given the server, and have asked nothing since. */
  let strangers = 0;
  while (loop.clock.now() < deadline && !loop.closed) {
    if (loop.clock.now() >= nextSweep) {
      connections.sweep();
      if (sweeps++ > 0 && connections.speakingHttp === 0) server.closeIdleConnections();
      server.getConnections((_, count) => (strangers = count - connections.clients));
      nextSweep = loop.clock.now() + LINGER;
    }
    const quiet = sweeps > 1 && connections.speakingHttp === 0 && strangers <= 0;
    if (requests.size === 0 && (service.empty || quiet)) break;
    const cancel = await change(service, STOPPING, Math.min(nextSweep, deadline));
    if (cancel !== undefined) return cancel;
  }
  return undefined;
}

/** Cancels the requests and waits for them. Passes on any further cancel, and gives the last. */
async function endRequests(service: HttpService): Promise<CancelledError | undefined> {
  const { loop, requests } = service;
  const error = shuttingDown();
  let cancel: CancelledError | undefined;
  // A request whose client has left is cleaning up, unless it has swallowed that cancel.
  let sparedUntil = loop.clock.now() + OUT_OF_SIGHT;
  service.cancelRequests(error, "not yet cancelled");
  while (requests.size > 0 && !loop.closed) {
    const another = await change(service, STOPPING, sparedUntil);
    if (another === undefined && loop.clock.now() < sparedUntil) continue;
    cancel = another ?? cancel;
    sparedUntil = Infinity;
    service.cancelRequests(cancel ?? error, "all");
  }
  return cancel;
}

/**
 * Requests that are finishing may need what the serving task has started, such as a batcher or a second
 * server. That has the task's context, where a standing cancel would stop it.
 */
function pauseCancelsAround(scope: Scope): (() => void)[] {
  const resumes: (() => void)[] = [];
  for (
    let at: Scope | undefined = scope;
    at !== undefined;
    at = at.owner instanceof Task ? at.owner.heir : at.parent
  ) {
    if (at.cancelled !== undefined) resumes.push(at.cancelled.pause());
  }
  return resumes;
}

async function serve(
  server: HttpServer,
  shutdownTimeout: number,
  grace: DisconnectGrace,
): Promise<void> {
  const service = new HttpService(server, currentScope(), grace);
  const { loop } = service;
  let cancel: CancelledError | undefined;
  let resumes: (() => void)[] = [];
  try {
    while (cancel === undefined && !service.stopped && service.failure === undefined) {
      cancel = await change(service, SERVING);
    }
    resumes = pauseCancelsAround(service.scope);
    service.stopListening();
    cancel = (await drain(service, loop.clock.now() + shutdownTimeout)) ?? cancel;
    cancel = (await endRequests(service)) ?? cancel;
  } finally {
    for (const resume of resumes) resume();
    service.destroy();
  }
  if (service.failure !== undefined) throw service.failure.error;
  if (cancel !== undefined) throw cancel;
}

function isHttpServer(value: unknown): value is HttpServer {
  return typeof (value as Partial<HttpServer> | null)?.closeAllConnections === "function";
}

function notAServer(value: unknown): TypeError {
  const given = Object(value) as Record<string, unknown>;
  const mistake = (what: string, call: string): TypeError =>
    new TypeError(`serveHttp() needs a node:http server, but got ${what}.\nWrite ${call}.`);
  if (isHttpServer(given["server"])) {
    return mistake("a Fastify instance", "await app.listen({ port }), then serveHttp(app.server)");
  }
  if (typeof given["use"] === "function" && typeof given["listen"] === "function") {
    return mistake("an app", "serveHttp(app.listen(port))");
  }
  if (typeof given["fetch"] === "function") {
    return mistake("a Hono app", "serveHttp(serve({ fetch: app.fetch, port }))");
  }
  if (typeof value === "function") {
    return mistake("a function", "serveHttp(createServer(handler).listen(port))");
  }
  if (typeof given["updateSettings"] === "function") {
    return new TypeError("serveHttp() cannot serve HTTP/2. Give it a node:http or https server.");
  }
  return badArgument("serveHttp(): server", "a node:http or node:https server", value);
}

/**
 * Runs each request to a `node:http` or `node:https` server as a task, which is cancelled if its
 * client leaves before the response has ended. Call `listen` yourself, before or after.
 *
 * If cancelled, stops listening, gives requests `shutdownTimeout` to finish, cancels the rest and
 * waits for their cleanup. A second cancel ends that time early. If something else closes the
 * server, it does the same and returns.
 * @throws The server's error, if it fails to listen.
 * @example
 * await run(() => serveHttp(app.listen(3000)));
 */
export function serveHttp(server: Server, options?: ServeHttpOptions): Promise<void> {
  if (!isHttpServer(server)) throw notAServer(server);
  checkOptions("serveHttp()", options, ["shutdownTimeout", "disconnectGrace"]);
  const { shutdownTimeout = 5000, disconnectGrace = DISCONNECT_GRACE } = options ?? {};
  checkDuration("serveHttp(): shutdownTimeout", shutdownTimeout);
  if (typeof disconnectGrace !== "function")
    checkDuration("serveHttp(): disconnectGrace", disconnectGrace);
  if (served.has(server))
    throw new InvalidStateError("serveHttp() is serving this server already.");
  return operation(() => serve(server, shutdownTimeout, disconnectGrace));
}
