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
import { isHttp2Server } from "./protocols/http2.js";
import { checkWebSockets, type WebSocketServer } from "./protocols/web-sockets.js";
import { OUT_OF_SIGHT } from "./request.js";
import { type DisconnectGrace, HttpService, served } from "./service.js";
import { callerOf } from "../../core/futures/task.js";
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
  /**
   * A `WebSocketServer` of the package `ws`, or several. Each of its connections is then a task, which
   * is cancelled when the connection closes or at shutdown. Shutdown closes it with code 1001.
   */
  webSockets?: WebSocketServer | readonly WebSocketServer[] | undefined;
}

/** How long an idle connection stays open for a request that is on its way, in milliseconds. */
const LINGER = 250;

/** How long the last replies and close frames have to reach their clients, in milliseconds. */
const FLUSH_TIMEOUT = 1000;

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
  const { connections, loop, requests, server, sessions, webSockets } = service;
  let nextSweep = loop.clock.now();
  let sweeps = 0;
  /** How many clients connected before we were given the server, and are still unknown to us. */
  let strangers = 0;
  while (loop.clock.now() < deadline && !loop.closed) {
    if (loop.clock.now() >= nextSweep) {
      connections.sweep();
      sessions.sweep();
      sweeps++;
      server.getConnections((_, count) => (strangers = count - connections.clients));
      nextSweep = loop.clock.now() + LINGER;
    }
    const open = connections.speakingHttp + sessions.size + webSockets.size;
    const quiet = sweeps > 1 && open === 0 && strangers <= 0;
    if (requests.size === 0 && ((service.empty && webSockets.size === 0) || quiet)) break;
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

/** Lets what the cancelled requests have said get out, since closing a socket may discard it. */
async function flush(service: HttpService): Promise<CancelledError | undefined> {
  const { connections, loop, sessions, webSockets } = service;
  const deadline = loop.clock.now() + FLUSH_TIMEOUT;
  while (connections.replying || sessions.size + webSockets.size > 0) {
    if (loop.closed || loop.clock.now() >= deadline) break;
    const cancel = await change(service, STOPPING, deadline);
    if (cancel !== undefined) return cancel;
  }
  return undefined;
}

/**
 * Requests that are finishing may need what the serving task has started, such as a batcher or a second
 * server. That has the task's context, where a standing cancel would stop it.
 */
function pauseCancelsAround(scope: Scope): (() => void)[] {
  const resumes: (() => void)[] = [];
  for (let at: Scope | undefined = scope; at !== undefined; at = callerOf(at)) {
    if (at.cancelled !== undefined) resumes.push(at.cancelled.pause());
  }
  return resumes;
}

async function serve(
  server: HttpServer,
  shutdownTimeout: number,
  grace: DisconnectGrace,
  webSockets: readonly WebSocketServer[],
): Promise<void> {
  const service = new HttpService(server, currentScope(), grace, webSockets);
  const { loop } = service;
  let cancel: CancelledError | undefined;
  let resumes: (() => void)[] = [];
  try {
    while (cancel === undefined && !service.stopped && service.failure === undefined) {
      cancel = await change(service, SERVING);
    }
    resumes = pauseCancelsAround(service.scope);
    service.stopListening();
    service.webSockets.drain();
    cancel = (await drain(service, loop.clock.now() + shutdownTimeout)) ?? cancel;
    cancel = (await endRequests(service)) ?? cancel;
    cancel = (await flush(service)) ?? cancel;
    // A request may have arrived meanwhile.
    if (service.requests.size > 0) cancel = (await endRequests(service)) ?? cancel;
  } finally {
    for (const resume of resumes) resume();
    service.destroy();
  }
  if (service.failure !== undefined) throw service.failure.error;
  if (cancel !== undefined) throw cancel;
}

function isHttpServer(value: unknown): value is HttpServer {
  return (
    typeof (value as Partial<HttpServer> | null)?.closeAllConnections === "function" ||
    isHttp2Server(value)
  );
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
  if (typeof given["addService"] === "function") {
    return new TypeError(
      "serveHttp() cannot take a gRPC server, which hides its HTTP/2 server.\nStart a task in each handler instead, as in docs/protocols.md.",
    );
  }
  return badArgument(
    "serveHttp(): server",
    "a node:http or node:https server, or one of node:http2",
    value,
  );
}

/**
 * Runs each request to a `node:http`, `node:https` or `node:http2` server as a task, which is
 * cancelled if its client leaves before the response has ended. Call `listen` yourself, before or
 * after.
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
  checkOptions("serveHttp()", options, ["shutdownTimeout", "disconnectGrace", "webSockets"]);
  const { shutdownTimeout = 5000, disconnectGrace = DISCONNECT_GRACE } = options ?? {};
  checkDuration("serveHttp(): shutdownTimeout", shutdownTimeout);
  if (typeof disconnectGrace !== "function")
    checkDuration("serveHttp(): disconnectGrace", disconnectGrace);
  const webSockets = checkWebSockets(options?.webSockets);
  if (served.has(server))
    throw new InvalidStateError("serveHttp() is serving this server already.");
  return operation(() => serve(server, shutdownTimeout, disconnectGrace, webSockets));
}
