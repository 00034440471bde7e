import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type {
  Http2ServerResponse,
  Http2Session,
  IncomingHttpHeaders,
  ServerHttp2Stream,
} from "node:http2";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { makeLatentTasks } from "../../core/futures/task.js";
import { scopeStorage } from "../../core/scheduling/current.js";
import type { CancelledError } from "../../core/support/errors.js";
import { noop, queueMicrotask } from "../../core/support/host.js";
import type { Loop } from "../../core/scheduling/loop.js";
import type { Resource } from "../../core/scheduling/resource.js";
import type { Scope } from "../../core/scopes/scope.js";
import { shadow, unwrapListeners, wrapListeners } from "./emitters.js";
import { HttpConnections } from "./connections.js";
import { HttpRequest, type RequestHost } from "./request.js";
import { checkDuration } from "../../core/support/arguments.js";
import { DISCONNECT_GRACE } from "./grace.js";
import { Http2Sessions, isHttp2Server, StreamExchange, watchResponse } from "./protocols/http2.js";
import { refuse } from "./refusal.js";
import { WebSockets, type WebSocketServer } from "./protocols/web-sockets.js";

const REQUEST_EVENTS = ["request", "checkContinue", "checkExpectation"];

export type DisconnectGrace = number | ((request: IncomingMessage) => number);

/** The servers that are being served. */
export const served = new WeakSet<object>();

/** Stands between a server and its listeners until destroyed, and gives each request a task. */
export class HttpService implements RequestHost, Resource {
  readonly loop: Loop;
  readonly scope: Scope;
  readonly server: Server;
  readonly connections: HttpConnections;
  readonly sessions: Http2Sessions;
  readonly webSockets: WebSockets;
  /** The requests whose task has been made. From `stopListening` on, that is all that have one. */
  readonly requests = new Set<HttpRequest>();
  sparing = false;
  /** Someone has called the server's `close`. */
  stopped = false;
  /** The server has stopped, and its last connection has closed. */
  empty = false;
  failure: { error: unknown } | undefined;
  /** Called when one of the three above changes, or in a shutdown when something ends. */
  onChange: () => void = noop;
  readonly #http2: boolean;
  /** The connections that this server has handed to an `upgrade` listener. */
  readonly #upgraded = new WeakSet<object>();
  readonly #restore: (() => void)[];
  #cancel: ((request: HttpRequest) => void) | undefined;
  readonly #disconnectGrace: DisconnectGrace;

  constructor(
    server: Server,
    scope: Scope,
    disconnectGrace: DisconnectGrace,
    webSockets: readonly WebSocketServer[],
  ) {
    this.#disconnectGrace = disconnectGrace;
    this.server = server;
    this.scope = scope;
    this.loop = scope.loop;
    this.#http2 = isHttp2Server(server);
    const onClose = (): void => {
      if (this.stopped) this.onChange();
    };
    const isOurs = ({ socket }: IncomingMessage): boolean => this.#upgraded.has(socket);
    this.connections = new HttpConnections(server, onClose);
    this.sessions = new Http2Sessions(onClose);
    this.webSockets = new WebSockets(this, webSockets, isOurs, onClose);
    this.#restore = [
      shadow(server, "emit", (emit, args) => this.#emit(emit, args)),
      shadow(server, "close", (close) => {
        this.stopped = true;
        this.#drain();
        this.onChange();
        return close();
      }),
    ];
    if ("closeIdleConnections" in server) {
      // `close` calls this too, and would drop a connection whose next request is on its way.
      const closeIdle = (): void => this.connections.closeIdle();
      this.#restore.push(shadow(server, "closeIdleConnections", closeIdle));
    }
    served.add(server);
    this.loop.own(this);
  }

  #emit(emit: () => unknown, [event, first, second]: unknown[]): unknown {
    if (REQUEST_EVENTS.includes(event as string)) {
      wrapListeners(this.server, event as string, this.#callListener);
      const message = first as IncomingMessage;
      // A `checkContinue` listener may emit `request` for the same message.
      const request = HttpRequest.of(message) ?? this.#admit(message, second as ServerResponse);
      return request === undefined || request.run(emit);
    }
    switch (event) {
      case "connection":
        this.connections.accepted(first as Socket);
        if (!this.#http2 && !("setSecureContext" in this.server))
          this.connections.ready(first as Socket);
        break;
      case "secureConnection":
        if (!this.#http2 || (first as TLSSocket).alpnProtocol !== "h2")
          this.connections.ready(first as Socket);
        break;
      case "session":
        this.sessions.add(first as Http2Session);
        break;
      case "stream":
        this.sessions.requested(first as ServerHttp2Stream);
        // Node makes a `request` event of it, if anyone listens for that.
        if (this.server.listenerCount("request") > 0) break;
        return this.#emitStream(emit, first as ServerHttp2Stream, second as IncomingHttpHeaders);
      case "upgrade":
      case "connect":
        this.connections.upgraded(second as Socket);
        this.#upgraded.add(second as Socket);
        shadow(second as Socket, "emit", this.#inNoTask);
        break;
      case "close":
        // The event of an earlier `close` can arrive after the server has begun to listen again.
        if (!this.server.listening) this.stopped = this.empty = true;
        this.onChange();
        return emit();
      case "error":
        this.#failed(first);
        return this.server.listenerCount("error") > 0 && emit();
      case "listening":
        return emit();
    }
    return this.#inNoTask(emit);
  }

  /** Connections inherit the context of `listen`, where the serving task's cancel would reach them. */
  readonly #inNoTask = (emit: () => unknown): unknown => scopeStorage.run(this.loop.root, emit);

  readonly #callListener = (call: () => unknown, [message]: unknown[]): void => {
    const request = HttpRequest.of(message);
    if (request === undefined) call();
    else request.call(call, message as IncomingMessage);
  };

  /** Gives nothing for a request that it has refused. */
  #admit(message: IncomingMessage, response: ServerResponse): HttpRequest | undefined {
    if (this.#http2 && message.httpVersionMajor === 2) {
      const request = new HttpRequest(this, message, response);
      watchResponse(response as unknown as Http2ServerResponse, request);
      return request;
    }
    const connection = this.connections.find(message.socket);
    if (connection.full) {
      this.server.emit("dropRequest", message, message.socket);
      // Node stops reading once enough of these replies wait for their turn.
      refuse(response, 503);
      return undefined;
    }
    const request = new HttpRequest(this, message, response);
    connection.requested(response, request);
    return request;
  }

  #emitStream(
    emit: () => unknown,
    stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
  ): unknown {
    const exchange = new StreamExchange(this, stream, headers);
    wrapListeners(this.server, "stream", (listener) => exchange.call(listener));
    try {
      return exchange.request.run(emit);
    } finally {
      unwrapListeners(this.server, "stream");
    }
  }

  #failed(error: unknown): void {
    if (!this.server.listening && !this.stopped) {
      this.failure ??= { error };
      this.onChange();
    } else if (this.server.listenerCount("error") === 0) {
      this.loop.reports.failure({ message: `An error in ${this.describe()}`, exception: error });
    }
  }

  graceFor(request: IncomingMessage): number {
    const grace = this.#disconnectGrace;
    if (typeof grace === "number") return grace;
    try {
      const ms = scopeStorage.run(this.loop.root, grace, request);
      checkDuration("serveHttp(): the result of disconnectGrace", ms);
      return ms;
    } catch (exception) {
      this.loop.reports.failure({
        message: "disconnectGrace failed, so its default applies",
        exception,
      });
      return DISCONNECT_GRACE;
    }
  }

  began(request: HttpRequest): void {
    this.requests.add(request);
    const cancel = this.#cancel;
    // Not at once: the request may be half made.
    if (cancel !== undefined) queueMicrotask(() => cancel(request));
  }

  ended(request: HttpRequest): void {
    this.requests.delete(request);
    if (this.stopped && this.requests.size === 0) this.onChange();
  }

  /** Cancels the requests, and those still to come. It can spare those that are cleaning up. */
  cancelRequests(error: CancelledError, whom: "all" | "not yet cancelled"): void {
    if (this.#cancel === undefined) this.connections.watchForGivingUp();
    this.#cancel = (request) => {
      if (whom === "all" || !request.stopping) request.cancel(error);
      else request.endGrace();
    };
    this.requests.forEach(this.#cancel);
  }

  #drain(): void {
    makeLatentTasks(this.loop);
    this.connections.drain();
    this.sessions.drain();
  }

  stopListening(): void {
    if (this.stopped) this.#drain();
    else this.server.close();
  }

  /** `run` calls this just before it cancels every task, the serving one included. */
  stopAccepting(): void {
    this.sparing = true;
    queueMicrotask(() => (this.sparing = false));
  }

  closeGracefully(): Promise<void> {
    return Promise.resolve(this.destroy());
  }

  destroy(): void {
    if (!this.loop.resources.delete(this)) return;
    this.stopListening();
    this.sessions.destroy();
    this.webSockets.destroy();
    this.connections.destroy();
    this.#cancel = undefined;
    this.onChange = noop;
    for (const restore of this.#restore) restore();
    for (const event of REQUEST_EVENTS) unwrapListeners(this.server, event);
    served.delete(this.server);
  }

  describe(): string {
    const address = this.server.address();
    if (address === null) return "an HTTP server that is not listening";
    return `the HTTP server on ${typeof address === "string" ? address : `port ${address.port}`}`;
  }
}
