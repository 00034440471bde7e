// Stands between a request or response and its listeners. Every request shares the same four
// functions, which find their state under one symbol: closures and a WeakMap cost more than a small route.
import type { IncomingMessage, ServerResponse } from "node:http";
import { addedPoints } from "../../core/cancels/asker.js";
import { wrapListeners } from "./emitters.js";

type Method = (...args: unknown[]) => unknown;

/** A request's handler, as the taps see it. */
export interface Tapped {
  /** Calls a listener, and answers for its outcome. */
  call(listener: () => unknown, request: IncomingMessage): void;
  /** Calls `emit` in the context that the listeners of `args[0]` belong to. */
  emitIn(emit: Method, emitter: object, args: unknown[]): unknown;
  wrote(chunk: unknown): void;
  /** The response's `end` is about to be called. */
  ending(): void;
  /** Nobody listens for this error of the response. */
  misused(error: unknown): void;
  /** `watched` if the program's code may go on from the response's end. */
  responseClosed(request: IncomingMessage, response: ServerResponse, watched: boolean): void;
}

const TAPS = Symbol("asyncio-ts");

interface Marked {
  [TAPS]: Taps;
  emit: unknown;
  end: unknown;
  write: unknown;
}

/** The methods that the two objects had of their own, which a tracer may have put there. */
interface OwnMethods {
  requestEmit?: Method | undefined;
  emit?: Method | undefined;
  end?: Method | undefined;
  write?: Method | undefined;
}

const NONE: OwnMethods = {};

/** Only the request and the response hold this, so the handler's context does not keep them alive. */
interface Taps {
  readonly handler: Tapped;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly own: OwnMethods;
  finishWatched: boolean;
}

/** Looked up at each call, since frameworks and tracers change prototypes. */
const inherited = Object.getPrototypeOf as (target: object) => Record<keyof Marked, Method>;

function ownMethods(request: Marked, response: Marked): OwnMethods {
  const usual = inherited(response);
  const untouched =
    request.emit === inherited(request).emit &&
    response.emit === usual.emit &&
    response.end === usual.end &&
    response.write === usual.write;
  if (untouched) return NONE;
  const own = (target: Marked, name: keyof Marked): Method | undefined =>
    Object.hasOwn(target, name) ? (target[name] as Method) : undefined;
  return {
    requestEmit: own(request, "emit"),
    emit: own(response, "emit"),
    end: own(response, "end"),
    write: own(response, "write"),
  };
}

export function tap(handler: Tapped, request: IncomingMessage, response: ServerResponse): void {
  const incoming = request as unknown as Marked;
  const outgoing = response as unknown as Marked;
  const own = ownMethods(incoming, outgoing);
  incoming[TAPS] = outgoing[TAPS] = { handler, request, response, own, finishWatched: false };
  // Node emits in the connection's context, and body parsers call the handler from their listeners.
  incoming.emit = emitOnRequest;
  outgoing.emit = emitOnResponse;
  // Not only once there is a cancel: `response.end(await work)` looks the method up before that.
  outgoing.end = end;
  if (addedPoints.exist) outgoing.write = write;
}

export function handlerOf(request: unknown): Tapped | undefined {
  return (request as Partial<Marked> | undefined)?.[TAPS]?.handler;
}

let clearIncoming: unknown;

/** Node listens for the end of nearly every request, and its listener needs no context or wrapper. */
function onlyNodeAwaitsEnd(request: IncomingMessage): boolean {
  const listeners = request.rawListeners("end");
  if (listeners.length !== 1) return false;
  if (clearIncoming === undefined && listeners[0]!.name === "clearIncoming")
    clearIncoming = listeners[0];
  return listeners[0] === clearIncoming;
}

function answerForEnd({ handler, request }: Taps): void {
  wrapListeners(request, "end", (call) => handler.call(call, request));
}

function emitOnRequest(this: Marked, ...args: unknown[]): unknown {
  const taps = this[TAPS];
  const { handler, request, own } = taps;
  const emit = own.requestEmit ?? inherited(request).emit;
  const event = args[0] as string;
  const heard =
    request.listenerCount(event) > 0 && !(event === "end" && onlyNodeAwaitsEnd(request));
  if (!heard && own === NONE) return emit.apply(request, args);
  if (heard && event === "end") answerForEnd(taps);
  return handler.emitIn(emit, request, args);
}

function emitOnResponse(this: Marked, ...args: unknown[]): unknown {
  const taps = this[TAPS];
  const { handler, response, own } = taps;
  const emit = own.emit ?? inherited(response).emit;
  const event = args[0] as string;
  const listeners = response.listenerCount(event);
  if (event === "finish") {
    // One of them is Node's.
    taps.finishWatched = listeners > 1;
  } else if (event === "close") {
    handler.responseClosed(taps.request, response, listeners > 0 || taps.finishWatched);
  } else if (event === "error" && listeners === 0) {
    handler.misused(args[1]);
    return false;
  }
  if (listeners === 0 && own === NONE) return emit.apply(response, args);
  return handler.emitIn(emit, response, args);
}

function end(this: Marked, ...args: unknown[]): unknown {
  const { handler, response, own } = this[TAPS];
  handler.ending();
  return (own.end ?? inherited(response).end).apply(response, args);
}

function write(this: Marked, ...args: unknown[]): unknown {
  const { handler, response, own } = this[TAPS];
  handler.wrote(args[0]);
  return (own.write ?? inherited(response).write).apply(response, args);
}
