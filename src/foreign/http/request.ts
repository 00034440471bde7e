import type { IncomingMessage, ServerResponse } from "node:http";
import { scopeStorage } from "../../core/scheduling/current.js";
import { CancelledError } from "../../core/support/errors.js";
import type { Loop } from "../../core/scheduling/loop.js";
import type { Scope } from "../../core/scopes/scope.js";
import { reserveTaskId, type Task, tasksAreWatched } from "../../core/futures/task.js";
import { Timer } from "../../core/scheduling/timers.js";
import { shadow } from "./emitters.js";
import { type Occupant, RequestScope } from "./request-scope.js";
import { isPromise } from "../../core/support/realms.js";
import { addedPoints } from "../../core/cancels/asker.js";
import { clientGone, describeStray, isCutUpload, isEffectOfCancel } from "./errors.js";
import { Grace } from "./grace.js";
import { isAnswered, refuse } from "./refusal.js";
import { RequestTask, type TaskHolder } from "./request-task.js";
import { handlerOf, tap, type Tapped } from "./taps.js";

/** How long a cancelled handler may stay out of sight before its task ends, in milliseconds. */
export const OUT_OF_SIGHT = 2000;

/** The events by which a request or a response says that it is over. */
const ENDINGS = new Set<unknown>(["aborted", "error", "close"]);

/** A server, as its requests see it. */
export interface RequestHost {
  readonly loop: Loop;
  /** The scope of the call that serves, whose task is the parent of the requests' tasks. */
  readonly scope: Scope;
  /** True while `run` cancels every task, which the server passes on in its own time. */
  readonly sparing: boolean;
  /** The server is shutting down, and must hear of every request. */
  readonly stopped: boolean;
  graceFor(request: IncomingMessage): number;
  /** Called only for a request whose task has been made, which `makeLatentTasks` does for all. */
  began(request: HttpRequest): void;
  ended(request: HttpRequest): void;
}

/** The connection that a request came by. */
export interface Carrier {
  responseClosed(request: IncomingMessage, response: ServerResponse): void;
}

/**
 * One request and its handler. It has a task while the response is open, a listener's promise is
 * pending or the handler is in a library wait. A handler that waits again later gets a new one.
 *
 * The task is latent until something cancels it or asks for it, which most requests never see.
 */
export class HttpRequest implements Occupant, Tapped, TaskHolder {
  readonly host: RequestHost;
  carrier: Carrier | undefined;
  // Routers rewrite these two.
  readonly #method: string | undefined;
  readonly #url: string | undefined;
  readonly #scope: RequestScope;
  #task: RequestTask | undefined;
  /** The id of its task while that is latent, and otherwise 0. */
  #latentId = 0;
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
    this.#method = request.method;
    this.#url = request.url;
    this.#scope = new RequestScope(host.loop, this);
    this.#response = response;
    this.entered();
    tap(this, request, response);
  }

  /** The request that has been made for `message`, if any. */
  static of(message: unknown): HttpRequest | undefined {
    return handlerOf(message) as HttpRequest | undefined;
  }

  get name(): string {
    return `${this.#method} ${this.#url?.split(/[?#]/, 1)[0]}`;
  }

  describe(): string {
    return `task ${this.name}`;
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
  wrote(chunk: unknown): void {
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

  emitIn(emit: (...args: unknown[]) => unknown, emitter: object, args: unknown[]): unknown {
    if (!this.cancelled || !ENDINGS.has(args[0])) {
      if (scopeStorage.getStore() === this.#scope) return emit.apply(emitter, args);
      return scopeStorage.run(this.#scope, Reflect.apply, emit, emitter, args);
    }
    // These listeners are cleanup. They must neither suffer the handler's cancel nor use it up.
    this.#announcingEnd = true;
    try {
      return scopeStorage.run(this.host.loop.root, Reflect.apply, emit, emitter, args);
    } finally {
      this.#announcingEnd = false;
    }
  }

  call(listener: () => unknown, request: IncomingMessage): void {
    try {
      const result = listener();
      if (!isPromise(result)) return;
      this.#promises++;
      void result.then(
        () => this.#settled(),
        (error: unknown) => (this.#threw(error, request), this.#settled()),
      );
    } catch (error) {
      this.#threw(error, request);
    }
  }

  #settled(): void {
    if (--this.#promises === 0 && this.cancelled) this.#handlerFinished();
    this.#reviewQuickly();
  }

  #threw(error: unknown, request: IncomingMessage): void {
    const stopped =
      this.#cancel === undefined
        ? isCutUpload(error, request)
        : isEffectOfCancel(error, this.#cancel, this.#scope, request);
    const stray =
      !stopped && error instanceof CancelledError && this.metCancel(error) !== "its own";
    if (!stopped && !stray) this.#report(error);
    if (this.#response !== undefined) refuse(this.#response, stopped ? 503 : 500);
  }

  #report(exception: unknown): void {
    this.host.loop.reports.failure({ message: `The handler of ${this.name} failed`, exception });
  }

  /** Such as a write after the end. A cancelled handler cannot know that we have answered for it. */
  misused(error: unknown): void {
    if (!this.cancelled) this.#report(error);
    if (this.#response !== undefined) refuse(this.#response, 500);
  }

  responseClosed(request: IncomingMessage, response: ServerResponse, watched: boolean): void {
    this.#release();
    this.carrier?.responseClosed(request, response);
    this.carrier = undefined;
    if (watched) this.#reviewSoon();
    else this.#reviewQuickly();
  }

  /** The response has been sent, or its connection is gone. */
  closed(): void {
    this.#release();
    this.#reviewSoon();
  }

  #release(): void {
    const response = this.#response;
    if (response === undefined) return;
    if (!isAnswered(response) && !this.cancelled) this.#clientLeft(response.req);
    this.#response = undefined;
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
    if (error !== this.#cancel) this.makeTask()?.cancelWith(error);
  }

  noteCancel(error: CancelledError): void {
    const response = this.#response;
    const unanswered = response !== undefined && !isAnswered(response);
    if (unanswered && !this.cancelled) {
      this.#cancelledUnanswered = true;
      // Middleware may have wrapped `end` since, and may not pass the call on.
      shadow(response, "end", (end) => (this.ending(), end()));
    }
    this.#cancel = error;
    this.#deserted = false;
    this.#grace?.dropCancel();
    this.#unwinding ||= unanswered || this.#scope.first !== undefined;
    this.#reviewSoon();
  }

  ending(): void {
    if (this.#cancelledUnanswered && !this.#announcingEnd) this.#handlerFinished();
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
    if (this.#task !== undefined || this.#latentId !== 0) return;
    this.#latentId = reserveTaskId();
    this.#scope.linkAsLatent();
    if (this.cancelled || this.host.stopped || tasksAreWatched(this.host.loop)) this.makeTask();
  }

  makeTask(): Task | undefined {
    const id = this.#latentId;
    if (id === 0) return this.#task;
    this.#latentId = 0;
    const task = scopeStorage.run(this.host.scope, () => RequestTask.around(this.#scope, id, this));
    this.#task = task;
    this.host.began(this);
    return task;
  }

  emptied(): void {
    if (this.#response === undefined || this.cancelled) this.#reviewSoon();
  }

  /** The handler first gets the chance to begin its next wait. */
  #reviewSoon(): void {
    this.host.loop.afterTurn({ run: () => (this.#review(), false) });
  }

  /** Nobody has seen a latent task, so it can end at once: a later wait just begins another. */
  #reviewQuickly(): void {
    if (this.#task === undefined) this.#review();
    else this.#reviewSoon();
  }

  #review(): void {
    if (this.#scope.first !== undefined) return;
    if (this.#latentId !== 0 && this.#promises === 0 && this.#response === undefined) {
      this.#latentId = 0;
      this.#scope.unlink();
    }
    if (this.#task === undefined) return;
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
    if (this.#response !== undefined) refuse(this.#response, 503);
    const task = this.#task!;
    this.#stopTimer();
    this.#grace?.dropCancel();
    this.#task = undefined;
    this.#scope.unlink();
    task.end(this.cancelled ? "cancelled" : "fulfilled", this.#cancel);
    this.host.ended(this);
  }
}
