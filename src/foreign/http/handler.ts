// For handlers of the form `Request => Response`. It uses only web APIs and the core.
import { callerOf, Task } from "../../core/futures/task.js";
import { addedPoints, passOn } from "../../core/cancels/asker.js";
import { currentLoop, scopeStorage } from "../../core/scheduling/current.js";
import { Timer } from "../../core/scheduling/timers.js";
import {
  badArgument,
  checkDuration,
  checkFunction,
  checkOptions,
} from "../../core/support/arguments.js";
import { CancelledError, cancelledError } from "../../core/support/errors.js";
import { describeStray } from "./errors.js";
import { DISCONNECT_GRACE, Grace } from "./grace.js";
import { RelayedBody } from "./relayed-body.js";

export interface TaskHandlerOptions<R extends Request = Request> {
  /**
   * How long a handler may go on after its client has left, in milliseconds, before the loader's
   * checks and a database adapter stop it. The default is 30,000. Library calls that you wrote get the
   * cancel at once, and so does a handler that has written part of a body.
   */
  disconnectGrace?: number | ((request: R) => number) | undefined;
}

/** Nothing announces the end of a stream's writer, so a cancelled task looks for it, for this long. */
const WRITER_PATIENCE = 2000;
const WRITER_INTERVAL = 20;

/** Hono catches the errors of its routes, and answers with `getResponse` if there is one. */
function answerable(error: CancelledError): CancelledError {
  if ("getResponse" in error) return error;
  return Object.defineProperty(error, "getResponse", {
    value() {
      let scope = scopeStorage.getStore();
      while (scope !== undefined && !(scope.owner instanceof HandlerTask)) scope = callerOf(scope);
      const task = scope?.owner as HandlerTask | undefined;
      return task?.answerTo(error) ?? new Response(null, { status: 500 });
    },
  });
}

/** One request, from the call of its handler to the end of its response's body. */
class HandlerTask extends Task<void> {
  /** Held, since Node's `Request` stops following its signal once it is collected. */
  readonly #request: Request;
  readonly #graceMs: () => number;
  #cancel: CancelledError | undefined;
  #clientGone = false;
  /** The cancel came from the client's leaving. */
  #deserted = false;
  #grace: Grace | undefined;
  #body: RelayedBody | undefined;

  constructor(request: Request, graceMs: () => number) {
    const path = /^[^/]*\/\/[^/]*([^?#]*)/.exec(request.url)?.[1] ?? request.url;
    super(undefined, { name: `${request.method} ${path}` }, currentLoop());
    this.#request = request;
    this.#graceMs = graceMs;
  }

  async respond(handler: () => Response | PromiseLike<Response>): Promise<Response> {
    const { signal } = this.#request;
    if (signal.aborted) this.#clientLeft();
    else signal.addEventListener("abort", this.#clientLeft);
    try {
      return this.#relay(await scopeStorage.run(this.scope, async () => await handler()));
    } catch (failure) {
      const error = this.scope.explain(failure);
      this.#threw(error);
      if (error instanceof CancelledError) return this.answerTo(error);
      throw error;
    }
  }

  answerTo(error: CancelledError): Response {
    if (this.#cancel !== undefined) {
      return new Response(null, { status: this.#clientGone ? 499 : 503 });
    }
    this.core.reports.failure({ message: describeStray(this.name), exception: error });
    return new Response(null, { status: 500 });
  }

  #relay(response: Response): Response {
    // What is not a usable response is for the framework to refuse, in its own words.
    const source = (response as Response | undefined)?.body;
    if (typeof source?.getReader !== "function" || source.locked) {
      this.#answered();
      return response;
    }
    this.#body = new RelayedBody(source, {
      // A stream's `pull` runs in the context of whoever reads it.
      run: (read) => scopeStorage.run(this.scope, read),
      wrote: () => this.#reviewSoon(),
      ended: () => this.#answered(),
      failed: (failure) => this.#threw(this.scope.explain(failure)),
      abandoned: this.#clientLeft,
    });
    this.#reviewSoon();
    if (this.#request.method !== "HEAD") return new Response(this.#body.stream, response);
    // Servers neither read nor cancel the body of an answer to HEAD.
    this.#clientLeft();
    return new Response(null, response);
  }

  readonly #clientLeft = (): void => {
    if (this.#clientGone || this.done) return;
    this.#clientGone = true;
    if (this.#cancel !== undefined) return;
    const error = answerable(cancelledError("The client has gone"));
    const ms = addedPoints.exist && this.#body?.begun !== true ? this.#graceMs() : 0;
    if (ms > 0) {
      this.#grace = new Grace(this.core, error, ms, () => {
        this.#grace = undefined;
        this.#reviewSoon();
      });
    }
    this.#deserted = true;
    this.#pass(error);
  };

  override cancelWith(error: CancelledError): boolean {
    if (this.done) return false;
    this.#deserted = false;
    this.#grace?.dropCancel();
    return this.#pass(answerable(passOn(error, error.message, error.cause)));
  }

  #pass(error: CancelledError): boolean {
    this.#cancel = error;
    this.#reviewSoon();
    return super.cancelWith(error);
  }

  /** A body that is whole already gets the chance to end first: it is no stream. */
  #reviewSoon(): void {
    if (this.#cancel === undefined || this.#body === undefined) return;
    this.core.afterTurn({ run: () => (this.#review(), true) });
  }

  #review(): void {
    const body = this.#body!;
    if (body.over) return;
    if (body.begun) this.#grace?.end();
    if (this.#grace !== undefined) return;
    const giveUp = this.core.clock.now() + WRITER_PATIENCE;
    const { awaited } = body;
    // The stream's `cancel` is cleanup. It must neither suffer the handler's cancel nor use it up.
    void scopeStorage
      .run(this.core.root, () => body.stop(this.#cancel))
      .catch((exception: unknown) => {
        if (exception instanceof CancelledError) return;
        this.core.reports.failure({ message: `The body of ${this.name} failed`, exception });
      })
      .then(() => this.#endAfterWriter(awaited, giveUp));
  }

  /** The writer may be cleaning up, or may sit in a foreign promise and have yet to get its cancel. */
  #endAfterWriter(awaited: boolean, giveUp: number): void {
    const { core, scope } = this;
    const busy = scope.first !== undefined || (awaited && scope.pending !== undefined);
    if (!busy || core.closed || core.clock.now() >= giveUp) {
      return this.#finish("cancelled", this.#cancel);
    }
    const look = (): boolean => (this.#endAfterWriter(awaited, giveUp), true);
    core.addTimer(new Timer(core.clock.now() + WRITER_INTERVAL, look, undefined));
  }

  #answered(): void {
    // The cancel came too late to stop anything, and could only hit the work that follows a response.
    if (this.#deserted && this.scope.pending !== undefined) {
      this.uncancel();
      this.#cancel = undefined;
    }
    this.#finish(this.#cancel === undefined ? "fulfilled" : "cancelled", this.#cancel);
  }

  #threw(error: unknown): void {
    this.#finish(error instanceof CancelledError ? "cancelled" : "failed", error);
    // The framework gets the error, so it is not reported as well.
    if (this.state === "failed") this.exception();
  }

  #finish(state: "fulfilled" | "cancelled" | "failed", outcome: unknown): void {
    if (this.done) return;
    this.#request.signal.removeEventListener("abort", this.#clientLeft);
    this.#grace?.dropCancel();
    this.end(state, outcome);
  }
}

function graceOf<R>(grace: number | ((request: R) => number), request: R): number {
  if (typeof grace === "number") return grace;
  const loop = currentLoop();
  try {
    const ms = scopeStorage.run(loop.root, grace, request);
    checkDuration("taskHandler(): the result of disconnectGrace", ms);
    return ms;
  } catch (exception) {
    loop.reports.failure({ message: "disconnectGrace failed, so its default applies", exception });
    return DISCONNECT_GRACE;
  }
}

/**
 * Wraps a handler of the form `Request => Response`, so that each call is a task. The task lasts
 * until the response's body has ended, and is cancelled if `request.signal` aborts or the body's
 * reader gives up.
 *
 * A handler that ends by its cancel answers 499 if its client has left, and otherwise 503. Its
 * other errors are thrown.
 * @example
 * export const GET = taskHandler(async (request) => Response.json(await search(request.url)));
 */
export function taskHandler<R extends Request, Rest extends unknown[]>(
  handler: (request: R, ...rest: Rest) => Response | PromiseLike<Response>,
  options?: TaskHandlerOptions<R>,
): (request: R, ...rest: Rest) => Promise<Response> {
  checkFunction("taskHandler(): handler", handler);
  checkOptions("taskHandler()", options, ["disconnectGrace"]);
  const { disconnectGrace = DISCONNECT_GRACE } = options ?? {};
  if (typeof disconnectGrace !== "function")
    checkDuration("taskHandler(): disconnectGrace", disconnectGrace);
  return async function (this: unknown, request, ...rest) {
    if (
      typeof (request as Partial<Request> | undefined)?.signal?.addEventListener !== "function" ||
      typeof request.headers?.get !== "function"
    ) {
      throw badArgument(
        "taskHandler(): the handler's first argument",
        "a web Request (for node:http, use serveHttp)",
        request,
      );
    }
    const task = new HandlerTask(request, () => graceOf(disconnectGrace, request));
    return await task.respond(() => handler.call(this, request, ...rest));
  };
}
