import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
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

const REQUEST_EVENTS = ["request", "checkContinue", "checkExpectation"];

export type DisconnectGrace = number | ((request: IncomingMessage) => number);

/** The servers that are being served. */
export const served = new WeakSet<object>();

/** Stands between a server and its listeners until destroyed, and gives each request a task. */
export class HttpService implements RequestHost, Resource {
  readonly loop: Loop;
  readonly scope: Scope;
  readonly server: Server;
  readonly connections = new HttpConnections();
  /** The requests whose task has been made. From `stopListening` on, that is all that have one. */
  readonly requests = new Set<HttpRequest>();
  sparing = false;
  /** Someone has called the server's `close`. */
  stopped = false;
  /** The server has stopped, and its last connection has closed. */
  empty = false;
  failure: { error: unknown } | undefined;
  /** Called when one of the three above changes, or the last request ends. */
  onChange: () => void = noop;
  readonly #restore: (() => void)[];
  #cancel: ((request: HttpRequest) => void) | undefined;
  readonly #disconnectGrace: DisconnectGrace;

  constructor(server: Server, scope: Scope, disconnectGrace: DisconnectGrace) {
    this.#disconnectGrace = disconnectGrace;
    this.server = server;
    this.scope = scope;
    this.loop = scope.loop;
    this.#restore = [
      shadow(server, "emit", (emit, args) => this.#emit(emit, args)),
      shadow(server, "close", (close) => {
        this.stopped = true;
        this.onChange();
        return close();
      }),
    ];
    served.add(server);
    this.loop.own(this);
  }

  #emit(emit: () => unknown, [event, first, second]: unknown[]): unknown {
    if (REQUEST_EVENTS.includes(event as string)) {
      wrapListeners(this.server, event as string, this.#callListener);
      return this.#requestFor(first as IncomingMessage, second as ServerResponse).run(emit);
    }
    switch (event) {
      case "connection":
        this.connections.accepted(first as Socket);
        if (!("setSecureContext" in this.server)) this.connections.ready(first as Socket);
        break;
      case "secureConnection":
        this.connections.ready(first as Socket);
        break;
      case "upgrade":
      case "connect":
        this.connections.upgraded(second as Socket);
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

  /** A `checkContinue` listener may emit `request` for the same message. */
  #requestFor(message: IncomingMessage, response: ServerResponse): HttpRequest {
    let request = HttpRequest.of(message);
    if (request === undefined) {
      request = new HttpRequest(this, message, response);
      this.connections.requested(message, response, request);
    }
    return request;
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
    this.#cancel = (request) => {
      if (whom === "all" || !request.stopping) request.cancel(error);
      else request.endGrace();
    };
    this.requests.forEach(this.#cancel);
  }

  stopListening(): void {
    makeLatentTasks(this.loop);
    this.connections.drain();
    if (this.stopped) return;
    // Node would drop a connection whose next request is on its way, or whose reply is not flushed.
    const restore = shadow(this.server, "closeIdleConnections", noop);
    this.server.close();
    restore();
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
    this.connections.destroy();
    this.server.closeAllConnections();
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
