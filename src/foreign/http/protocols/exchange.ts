import { EventEmitter } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { CancelledError } from "../../../core/support/errors.js";
import { isPromise } from "../../../core/support/realms.js";
import { HttpRequest, type RequestHost } from "../request.js";

/** How to answer on something that has no `ServerResponse`. */
export interface Answering {
  /** The handler has answered in full, so that a close cancels nothing. */
  answered(): boolean;
  /** Ends what the handler has left open. `status` is 500 after a failure, and 503 after a cancel. */
  refuse(status: number): void;
}

/** As much of a `ServerResponse` as `HttpRequest` uses. */
class StandInResponse extends EventEmitter {
  readonly req: IncomingMessage;
  readonly headersSent = false;
  readonly #answering: Answering;

  constructor(message: IncomingMessage, answering: Answering) {
    super();
    this.req = message;
    this.#answering = answering;
  }

  get finished(): boolean {
    return this.#answering.answered();
  }

  getHeaderNames(): string[] {
    return [];
  }

  writeHead(status: number): void {
    this.#answering.refuse(status);
  }

  end(): void {}

  destroy(): void {}
}

/** A WebSocket or a bare HTTP/2 stream, run as a request so that the same rules cancel it. */
export class Exchange {
  readonly request: HttpRequest;
  readonly #message: IncomingMessage;
  /** How many of the listeners' promises are pending. */
  #running = 0;

  constructor(host: RequestHost, message: IncomingMessage, answering: Answering) {
    const response = new StandInResponse(message, answering);
    this.#message = message;
    this.request = new HttpRequest(host, message, response as unknown as ServerResponse);
  }

  /** Calls a listener, and answers for its outcome. */
  call(listener: () => unknown): void {
    const counted = (): unknown => {
      const result = listener();
      if (!isPromise(result)) return result;
      this.#running++;
      return result.finally(() => this.#running--);
    };
    this.request.call(counted, this.#message);
  }

  emit(event: unknown, emit: () => unknown): unknown {
    return this.request.emitIn(emit, this, [event]);
  }

  cancel(error: CancelledError): void {
    this.request.cancel(error);
    this.#finishIfNothingRuns();
  }

  closed(): void {
    this.request.closed();
    this.#finishIfNothingRuns();
  }

  /** No framework hides a promise here, so there is no handler out of sight to wait for. */
  #finishIfNothingRuns(): void {
    if (this.#running === 0) this.request.ending();
  }
}
