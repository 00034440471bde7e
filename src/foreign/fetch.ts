import { AddedPoint, anyCancelled } from "../core/cancels/added.js";
import { addedPoints } from "../core/cancels/asker.js";
import { rejectedQuietly } from "../core/waits/yieldable.js";
import { cancelOnAbort } from "../core/aborts/cancel-on-abort.js";
import { node } from "../core/support/builtins.js";
import { currentScope } from "../core/scheduling/current.js";
import { CancelledError } from "../core/support/errors.js";
import { noop } from "../core/support/host.js";
import { Abort, type Hold, Signals } from "../core/aborts/scope-signals.js";
import { waitAbortable } from "./abortable.js";
import { cancelOfResend, noteStopped, type Sent } from "./resends.js";

type Input = string | URL | Request;

const fetchAtImport = globalThis.fetch;

/** Stops following the caller's own signal once nothing is left of the request. */
const collected = new FinalizationRegistry<() => void>((stopFollowing) => stopFollowing());

/** One request and its response. Node's `fetch` keeps the signal, and so this, while it needs it. */
class Exchange extends Abort {
  readonly label: string;
  /** A Request that is collected stops following its signal. */
  readonly input: Input;
  /** Weak, because Node lets go of the signal only once the response has been collected. */
  #body: WeakRef<ReadableStream> | undefined;
  #hold: Hold | undefined;
  #stopFollowing = noop;
  /** How many library waits are reading the body. They deliver a cancel by themselves. */
  #readers = 0;

  constructor(input: Input, init: RequestInit, { method, url }: Sent, point?: AddedPoint) {
    super();
    this.point = point;
    this.input = input;
    this.label = `fetch ${method} ${publicPart(url)}`;
    const theirs = init.signal === undefined ? requestIn(input)?.signal : init.signal;
    if (theirs === undefined || theirs === null) return;
    this.#stopFollowing = follow(theirs, new WeakRef(this));
    collected.register(this, this.#stopFollowing, this);
  }

  override get listening(): boolean {
    const body = this.#body?.deref();
    return this.#readers === 0 && body?.locked === true && node.stream.isReadable(body as never);
  }

  async send(init: RequestInit, sent: Sent): Promise<Response> {
    // Looked up now, so that a test's mock is used; but a program may have put this one there.
    const send = globalThis.fetch === fetch ? fetchAtImport : globalThis.fetch;
    try {
      return this.#own(await send(this.input, { ...init, signal: this.signal }));
    } catch (error) {
      this.#finish();
      const cancel: unknown = this.signal.reason;
      if (cancel instanceof CancelledError) noteStopped(currentScope(), sent, cancel);
      throw error;
    }
  }

  /** Ties the rest of the response to the current scope, and makes reading it a library wait. */
  #own(response: Response): Response {
    const { body } = response;
    if (!(body instanceof ReadableStream) || !Object.isExtensible(response)) {
      this.#finish();
      return response;
    }
    this.#body = new WeakRef(body);
    const scope = currentScope();
    if (scope.parent !== undefined) this.#hold = Signals.of(scope).add(this);
    for (const name of WHOLE_BODY) {
      const read = Reflect.get(response, name) as (() => Promise<unknown>) | undefined;
      if (read !== undefined) define(response, name, () => this.#read(() => read.call(response)));
    }
    const values = body.values.bind(body);
    const iterate = (options?: { preventCancel?: boolean }) => this.#iterate(values(options));
    for (const name of ["values", Symbol.asyncIterator]) define(body, name, iterate);
    return response;
  }

  #iterate(chunks: AsyncIterator<unknown>): AsyncIterableIterator<unknown> {
    return {
      next: () => this.#read(() => chunks.next()),
      return: (value?: unknown) => chunks.return!(value),
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  #read<T>(read: () => Promise<T>): Promise<T> {
    const point = this.point && new AddedPoint();
    const pending = point ? point.due(currentScope()) : currentScope().pendingCancel();
    if (pending !== undefined) this.fire(pending);
    const cutOff = this.signal.aborted;
    const start = async (): Promise<T> => {
      this.#readers++;
      try {
        return await read();
      } catch (error) {
        // Another scope's cancel must not pass for a cancel of this one.
        if (!(cutOff && this.signal.reason instanceof CancelledError)) throw error;
        const message = `The body of ${this.label} was cut off by an earlier cancel.`;
        throw new DOMException(message, "AbortError");
      } finally {
        this.#readers--;
        if (!node.stream.isReadable(this.#body!.deref() as never)) this.#finish();
      }
    };
    return waitAbortable({
      label: `the body of ${this.label}`,
      abort: this,
      listens: true,
      point,
      start,
    });
  }

  #finish(): void {
    this.#hold?.release();
    this.#stopFollowing();
    collected.unregister(this);
  }
}

function requestIn(input: Input): Request | undefined {
  return typeof input === "object" && input !== null && "url" in input ? input : undefined;
}

function sentBy(input: Input, { method, body, headers }: RequestInit): Sent {
  const request = requestIn(input);
  const url = request?.url ?? String(input as string | URL);
  return {
    method: method ?? request?.method ?? "GET",
    url,
    body: body ?? request?.body ?? undefined,
    headers: headers ?? request?.headers,
  };
}

const WHOLE_BODY = ["text", "json", "arrayBuffer", "bytes", "blob", "formData"];

function define(target: object, name: string | symbol, value: unknown): void {
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
}

/** Not `AbortSignal.any`, which before Node 22 grows a long-lived source with each use. */
function follow(signal: AbortSignal, exchange: WeakRef<Exchange>): () => void {
  return cancelOnAbort(signal, () => exchange.deref()?.fire(signal.reason));
}

/** A URL without its password and query, which do not belong in a log. */
function publicPart(url: string): string {
  return url.replace(/(?<=\/\/)[^/]*@|[?#].*/gs, "").slice(0, 200);
}

/**
 * Node's `fetch`, as a library wait. So are the response's `text()`, `json()` and the like, and
 * `for await` over its body. The `signal` option still works.
 *
 * If cancelled, closes the connection, also while the body is being read later. The server may have
 * acted on the request. While that cancel stands, the same request is not sent again. Under the
 * loader no request is, outside cleanup.
 * @example
 * const user = await timeout(2000, async () => (await fetch(url)).json());
 */
export function fetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
  return exchangeAt(undefined, input, init);
}

/** What the loader calls in place of the global `fetch`. */
export function addedFetch(input: Input, init?: RequestInit): Promise<Response> {
  return exchangeAt(new AddedPoint(), input, init);
}

/** The cancel that was thrown before, and swallowed, if it must stop this request too. */
function swallowedCancel(sent: Sent, point: AddedPoint | undefined): CancelledError | undefined {
  const scope = currentScope();
  if (point !== undefined || !anyCancelled(scope)) return undefined;
  const stands = addedPoints.loader && scope.pendingCancel() === undefined;
  return (stands ? new AddedPoint().take(scope) : undefined) ?? cancelOfResend(scope, sent);
}

function exchangeAt(
  point: AddedPoint | undefined,
  input: Input,
  init?: RequestInit,
): Promise<Response> {
  const options: Record<string, unknown> = {};
  // Inherited keys count, since a Request may be given as the options of another.
  for (const key in init) options[key] = init[key as keyof RequestInit];
  const { signal } = options as RequestInit;
  const usable = signal === undefined || signal === null || typeof signal.aborted === "boolean";
  if (!usable || (init !== undefined && typeof init !== "object"))
    return fetchAtImport(input, init);
  const sent = sentBy(input, options);
  const swallowed = swallowedCancel(sent, point);
  if (swallowed !== undefined) {
    // The client may wrap it in an error of its own.
    currentScope().noteAbort(swallowed, false);
    return rejectedQuietly(swallowed);
  }
  const exchange = new Exchange(input, options, sent, point);
  const start = (): Promise<Response> => exchange.send(options, sent);
  // A response that comes along with a cancel has lost its body, and is of no use.
  const discard = (): unknown => exchange.fire(undefined);
  return waitAbortable({
    label: exchange.label,
    abort: exchange,
    listens: true,
    point,
    discard,
    start,
  });
}
