import type { IncomingMessage, ServerResponse } from "node:http";
import { scopeStorage } from "../../core/scheduling/current.js";
import { CancelledError, errorCode } from "../../core/support/errors.js";
import type { Loop } from "../../core/scheduling/loop.js";
import type { Scope } from "../../core/scopes/scope.js";
import { Task } from "../../core/futures/task.js";
import { Timer } from "../../core/scheduling/timers.js";
import { shadow, wrapListeners } from "./emitters.js";
import { type Occupant, RequestScope } from "./request-scope.js";
import { isPromise } from "../../core/support/realms.js";
import { addedPoints } from "../../core/cancels/asker.js";
import { cancelBehind } from "../../core/cancels/failures.js";
import { clientGone, describeStray } from "./errors.js";
import { Grace } from "./grace.js";

/** How long a cancelled handler may stay out of sight before its task ends, in milliseconds. */
export const OUT_OF_SIGHT = 2000;

/** The events by which a request or a response says that it is over. */
const ENDINGS = new Set<unknown>(["aborted", "error", "close"]);

const CONNECTION_GONE = new Set<unknown>([
  "ERR_STREAM_PREMATURE_CLOSE",
  "ERR_STREAM_UNABLE_TO_PIPE",
]);

/** A server, as its requests see it. */
export interface RequestHost {
  readonly loop: Loop;
  /** The scope of the call that serves, whose task is the parent of the requests' tasks. */
  readonly scope: Scope;
  /** True while `run` cancels every task, which the server passes on in its own time. */
  readonly sparing: boolean;
  graceFor(request: IncomingMessage): number;
  began(request: HttpRequest): void;
  ended(request: HttpRequest): void;
}

class RequestTask extends Task<void> {
  readonly #request: HttpRequest;

  constructor(request: HttpRequest) {
    super(undefined, { name: request.name }, request.host.loop);
    this.#request = request;
  }

  override cancelWith(error: CancelledError): boolean {
    if (this.done || this.#request.host.sparing) return false;
    this.#request.noteCancel(error);
    return super.cancelWith(error);
  }
}

/**
 * One request and its handler. It has a task while the response is open, a listener's promise is
 * pending or the handler is in a library wait. A handler that waits again later gets a new one.
 */
export class HttpRequest implements Occupant {
  readonly host: RequestHost;
  readonly name: string;
  readonly #scope: RequestScope;
  #task: RequestTask | undefined;
  /** Held until it closes, so that what inherits the handler's context does not keep it alive. */
  #response: ServerResponse | undefined;
  #promises = 0;
  #cancel: CancelledError | undefined;
  /** The cancel came from the client's leaving. */
  #deserted = false;
  #clientGone = false;
  /** The handler has been cancelled, and has given no sign of its end. */
  #unwinding = false;
  #cancelledUnanswered = false;
  #announcingEnd = false;
  #outOfSight: Timer | undefined;
  #grace: Grace | undefined;
  #streaming = false;
  #toldOfStray = false;

  constructor(host: RequestHost, request: IncomingMessage, response: ServerResponse) {
    this.host = host;
    this.name = `${request.method} ${request.url?.split(/[?#]/, 1)[0]}`;
    this.#scope = new RequestScope(host.loop, this);
    this.#response = response;
    this.entered();
    // Node emits these in the connection's context, and body parsers call the handler from them.
    shadow(request, "emit", (emit, [event]) => {
      if (event === "end") wrapListeners(request, event, (call) => this.call(call, request));
      return this.#emit(emit, event);
    });
    // `response.end(await work)` looks the method up before any cancel.
    this.#watchEnd(response);
    if (addedPoints.exist)
      shadow(response, "write", (write, [chunk]) => (this.#wrote(chunk), write()));
    shadow(response, "emit", (emit, [event]) => {
      if (event === "close") this.closed();
      return this.#emit(emit, event);
    });
  }

  get cancelled(): boolean {
    return this.#cancel !== undefined;
  }

  /** It has a cancel that will stop it, or has stopped it. */
  get stopping(): boolean {
    return this.cancelled && (this.#grace === undefined || !this.#cancelUndelivered);
  }

  get #cancelUndelivered(): boolean {
    return [this.#scope, this.#task?.scope].some((scope) => scope?.pending === this.#cancel);
  }

  /** A stream has nobody left to read it. A last piece, with `end` right after it, is no stream. */
  #wrote(chunk: unknown): void {
    // An empty write only sends the headers.
    if ((chunk as ArrayLike<unknown> | undefined)?.length === 0) return;
    this.#streaming = true;
    if (this.#grace !== undefined) this.host.loop.afterTurn({ run: () => (this.endGrace(), true) });
  }

  /** Lets the cancel of a client that has left reach added points now. */
  endGrace(): void {
    this.#grace?.end();
  }

  metCancel(error: CancelledError): "its own" | "a stranger's" {
    if (this.#response === undefined || this.#clientGone) return "its own";
    if (!this.#toldOfStray) {
      this.host.loop.reports.failure({ message: describeStray(this.name), exception: error });
    }
    this.#toldOfStray = true;
    return "a stranger's";
  }

  run<T>(fn: () => T): T {
    return scopeStorage.run(this.#scope, fn);
  }

  #emit(emit: () => unknown, event: unknown): unknown {
    if (!this.cancelled || !ENDINGS.has(event)) return this.run(emit);
    // These listeners are cleanup. They must neither suffer the handler's cancel nor use it up.
    this.#announcingEnd = true;
    try {
      return scopeStorage.run(this.host.loop.root, emit);
    } finally {
      this.#announcingEnd = false;
    }
  }

  /** Calls a listener, and answers for its outcome. */
  call(listener: () => unknown, request: IncomingMessage): void {
    try {
      const result = listener();
      if (!isPromise(result)) return;
      this.#promises++;
      void result
        .then(undefined, (error: unknown) => this.#threw(error, request))
        .then(() => {
          if (--this.#promises === 0 && this.cancelled) this.#handlerFinished();
          this.#reviewSoon();
        });
    } catch (error) {
      this.#threw(error, request);
    }
  }

  #threw(error: unknown, request: IncomingMessage): void {
    const stopped = this.cancelled && this.#isEffectOfCancel(error, request);
    const stray =
      !stopped && error instanceof CancelledError && this.metCancel(error) !== "its own";
    if (!stopped && !stray) {
      this.host.loop.reports.failure({
        message: `The handler of ${this.name} failed`,
        exception: error,
      });
    }
    this.#refuse(stopped ? 503 : 500);
  }

  /** The cancel itself, an abort that it caused, or Node's word that the connection is gone. */
  #isEffectOfCancel(error: unknown, request: IncomingMessage): boolean {
    const abort = this.#scope.cancelled?.abort ?? { error: this.#cancel!, heard: false };
    return (
      cancelBehind(error, abort) !== undefined ||
      (request.errored !== null && error === request.errored) ||
      CONNECTION_GONE.has(errorCode(error))
    );
  }

  /** Ends a response that the handler has left open. */
  #refuse(status: number): void {
    const response = this.#response;
    if (response === undefined || response.writableEnded) return;
    if (response.headersSent) return void response.destroy();
    for (const name of response.getHeaderNames()) response.removeHeader(name);
    response.writeHead(status, { "content-length": 0 }).end();
  }

  /** The response has been sent, or its connection is gone. */
  closed(): void {
    const response = this.#response;
    if (response?.writableEnded === false && !this.cancelled) this.#clientLeft(response.req);
    this.#response = undefined;
    this.#reviewSoon();
  }

  #clientLeft(request: IncomingMessage): void {
    this.#clientGone = true;
    const error = clientGone();
    const ms = addedPoints.exist && !this.#streaming ? this.host.graceFor(request) : 0;
    const onOver = (): void => {
      this.#grace = undefined;
      this.#reviewSoon();
    };
    const grace = ms > 0 ? new Grace(this.host.loop, error, ms, onOver) : undefined;
    this.cancel(error);
    this.#grace = grace;
    this.#deserted = true;
  }

  /** Does nothing if the handler has had this very cancel. */
  cancel(error: CancelledError): void {
    if (error !== this.#cancel) this.#task?.cancelWith(error);
  }

  noteCancel(error: CancelledError): void {
    const response = this.#response;
    const unanswered = response?.writableEnded === false;
    if (unanswered && !this.cancelled) {
      this.#cancelledUnanswered = true;
      // Middleware may have wrapped `end` since, and may not pass the call on.
      this.#watchEnd(response);
    }
    this.#cancel = error;
    this.#deserted = false;
    this.#grace?.dropCancel();
    this.#unwinding ||= unanswered || this.#scope.first !== undefined;
    this.#reviewSoon();
  }

  #watchEnd(response: ServerResponse): void {
    shadow(response, "end", (end) => {
      if (this.#cancelledUnanswered && !this.#announcingEnd) this.#handlerFinished();
      return end();
    });
  }

  #handlerFinished(): void {
    this.#unwinding = false;
    this.#grace?.dropCancel();
    // The cancel came too late to stop anything. Left pending, it could only hit the work that
    // follows a response, or a stranger that inherited this context.
    if (this.#deserted && this.#cancelUndelivered) {
      this.#task?.uncancel();
      this.#scope.dropCancel();
      this.#cancel = undefined;
      this.#deserted = false;
    }
    this.#reviewSoon();
  }

  entered(): void {
    this.#stopTimer();
    if (this.#task !== undefined) return;
    this.#task = scopeStorage.run(this.host.scope, () => new RequestTask(this));
    this.#task.scope.add(this.#scope);
    this.host.began(this);
  }

  emptied(): void {
    if (this.#response === undefined || this.cancelled) this.#reviewSoon();
  }

  /** The handler first gets the chance to begin its next wait. */
  #reviewSoon(): void {
    this.host.loop.afterTurn({ run: () => (this.#review(), false) });
  }

  #review(): void {
    if (this.#task === undefined || this.#scope.first !== undefined) return;
    const { loop } = this.host;
    if (!this.cancelled) {
      this.#stopTimer();
      if (this.#promises === 0 && this.#response === undefined) this.#endTask();
    } else if (loop.closed || (this.#promises === 0 && !this.#unwinding)) {
      this.#endTask();
    } else if (this.#outOfSight === undefined && this.#grace === undefined) {
      const giveUp = (): boolean => (this.#endTask(), true);
      this.#outOfSight = new Timer(loop.clock.now() + OUT_OF_SIGHT, giveUp, undefined);
      loop.addTimer(this.#outOfSight);
    }
  }

  #stopTimer(): void {
    if (this.#outOfSight !== undefined) this.host.loop.cancelTimer(this.#outOfSight);
    this.#outOfSight = undefined;
  }

  #endTask(): void {
    this.#refuse(503);
    const task = this.#task!;
    this.#stopTimer();
    this.#grace?.dropCancel();
    this.#task = undefined;
    this.#scope.unlink();
    task.end(this.cancelled ? "cancelled" : "fulfilled", this.#cancel);
    this.host.ended(this);
  }
}
