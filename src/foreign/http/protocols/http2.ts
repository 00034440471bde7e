import { EventEmitter } from "node:events";
import type { IncomingMessage } from "node:http";
import type {
  Http2ServerResponse,
  Http2Session,
  IncomingHttpHeaders,
  ServerHttp2Stream,
} from "node:http2";
import { addedPoints } from "../../../core/cancels/asker.js";
import { errorCode } from "../../../core/support/errors.js";
import { noop } from "../../../core/support/host.js";
import { isPromise } from "../../../core/support/realms.js";
import { shadow } from "../emitters.js";
import { Exchange } from "./exchange.js";
import type { HttpRequest, RequestHost } from "../request.js";

export function isHttp2Server(value: unknown): boolean {
  return typeof (value as { updateSettings?: unknown } | null)?.updateSettings === "function";
}

/** Without an error, Node resets a stream with NO_ERROR, and half a body looks like all of it. */
const cutShort = (): Error => new Error("The response was cut short");

/** Node holds `close` back while a body is unread, and sends none to the response of a HEAD. */
function onGone(stream: ServerHttp2Stream, listener: () => void): void {
  stream.prependOnceListener("aborted", listener).prependOnceListener("close", listener);
}

/** Ties a request of the `request` event to its stream. */
export function watchResponse(response: Http2ServerResponse, request: HttpRequest): void {
  onGone(response.stream, () => request.closed());
  shadow(response, "destroy", (destroy, args) => {
    if (!response.writableEnded) args[0] ??= cutShort();
    return destroy();
  });
}

/** A request of the `stream` event. */
export class StreamExchange extends Exchange {
  readonly #stream: ServerHttp2Stream;

  constructor(host: RequestHost, stream: ServerHttp2Stream, headers: IncomingHttpHeaders) {
    const facts = { method: headers[":method"], url: headers[":path"], headers, errored: null };
    super(host, Object.assign(new EventEmitter(), facts) as unknown as IncomingMessage, {
      // Node itself ends the stream of a HEAD, and one that is reset.
      answered: () => stream.headersSent && stream.writableEnded && !stream.aborted,
      refuse(status) {
        if (stream.closed || stream.destroyed) return;
        if (stream.headersSent) stream.destroy(cutShort());
        else stream.respond({ ":status": status }, { endStream: true });
      },
    });
    this.#stream = stream;
    // A reset with an error code would otherwise end the process.
    stream.on("error", noop);
    shadow(stream, "emit", (emit, [event]) => {
      if (event === "aborted" || event === "close") this.closed();
      return this.emit(event, emit);
    });
    if (addedPoints.exist)
      shadow(stream, "write", (write, [chunk]) => (this.request.wrote(chunk), write()));
  }

  /** `respond` throws once the client has left, which is no fault of the handler. */
  override call(listener: () => unknown): void {
    const unlessGone = (error: unknown): void => {
      const gone = this.#stream.closed || this.#stream.destroyed;
      if (!gone || errorCode(error) !== "ERR_HTTP2_INVALID_STREAM") throw error;
    };
    super.call(() => {
      const result = listener();
      return isPromise(result) ? result.then(undefined, unlessGone) : result;
    });
  }
}

interface SessionState {
  streams: number;
  idleAtLastSweep: boolean;
}

/** The HTTP/2 connections of one server. */
export class Http2Sessions {
  readonly #open = new Map<Http2Session, SessionState>();
  readonly #onClose: () => void;
  #draining = false;

  constructor(onClose: () => void) {
    this.#onClose = onClose;
  }

  get size(): number {
    return this.#open.size;
  }

  /** Also called for each stream: a client may have connected before we were given the server. */
  add(session: Http2Session): SessionState {
    let state = this.#open.get(session);
    if (state !== undefined) return state;
    state = { streams: 0, idleAtLastSweep: false };
    this.#open.set(session, state);
    session.once("close", () => (this.#open.delete(session), this.#onClose()));
    if (this.#draining) session.close();
    return state;
  }

  requested(stream: ServerHttp2Stream): void {
    if (stream.session === undefined) return;
    const state = this.add(stream.session);
    state.streams++;
    state.idleAtLastSweep = false;
    stream.once("close", () => state.streams--);
  }

  /** Sends GOAWAY. Streams that have begun go on, and a client may safely repeat later ones. */
  drain(): void {
    this.#draining = true;
    for (const session of this.#open.keys()) session.close();
  }

  /** Gives up on the clients that have had nothing open since the sweep before, and yet stay. */
  sweep(): void {
    for (const [session, state] of this.#open) {
      if (state.idleAtLastSweep) {
        this.#open.delete(session);
        session.destroy();
      }
      state.idleAtLastSweep = state.streams === 0;
    }
  }

  destroy(): void {
    for (const session of this.#open.keys()) session.destroy();
  }
}
