import { cancelOnAbort } from "../../core/aborts/cancel-on-abort.js";
import { Abort, type Hold, Signals } from "../../core/aborts/scope-signals.js";
import { AddedPoint } from "../../core/cancels/added.js";
import { currentScope } from "../../core/scheduling/current.js";
import { CancelledError } from "../../core/support/errors.js";
import { waitAbortable } from "../abortable.js";
import { type BodyOwner, isOpen, ownResponse } from "./body.js";
import type { Fetch } from "./host.js";
import { type Input, signalOf } from "./request.js";
import { noteStopped, type Sent } from "./resends.js";

/** Stops following the caller's own signal once nothing is left of the request. */
const collected = new FinalizationRegistry<() => void>((stopFollowing) => stopFollowing());

/** One request and its response. Node's `fetch` keeps the signal, and so this, while it needs it. */
export class Exchange extends Abort implements BodyOwner {
  readonly label: string;
  /** A Request that is collected stops following its signal. */
  readonly input: Input;
  starting = false;
  /** Weak, because Node lets go of the signal only once the response has been collected. */
  #bodies: WeakRef<ReadableStream>[] = [];
  #hold: Hold | undefined;
  #stopFollowing: (() => void) | undefined;
  /** How many library waits are reading the body. They deliver a cancel by themselves. */
  #readers = 0;

  constructor(input: Input, options: RequestInit, { method, url }: Sent, point?: AddedPoint) {
    super();
    this.point = point;
    this.input = input;
    this.label = `fetch ${method} ${publicPart(url)}`;
    const theirs = signalOf(input, options);
    if (theirs === undefined) return;
    this.#stopFollowing = follow(theirs, new WeakRef(this));
    collected.register(this, this.#stopFollowing, this);
  }

  override get listening(): boolean {
    if (this.#readers > 0) return false;
    return this.#bodies.some((body) => body.deref()?.locked === true && isOpen(body.deref()));
  }

  /** Adds the signal to `options`, which must be a copy. */
  async send(send: Fetch, options: RequestInit, sent: Sent): Promise<Response> {
    options.signal = this.signal;
    try {
      return this.#own(await send(this.input, options));
    } catch (error) {
      this.#finish();
      const cancel: unknown = this.signal.reason;
      if (cancel instanceof CancelledError) noteStopped(currentScope(), sent, cancel);
      throw error;
    }
  }

  /** Ties the rest of the response to the current scope. */
  #own(response: Response): Response {
    // A body that we cannot take over, such as node-fetch's, still needs its signals.
    if (ownResponse(this, response) || response?.body) {
      const scope = currentScope();
      if (scope.parent !== undefined) this.#hold = Signals.of(scope).add(this);
    } else {
      this.#finish();
    }
    return response;
  }

  track(body: ReadableStream, replaced: ReadableStream | undefined): void {
    if (replaced) this.#bodies = this.#bodies.filter((each) => each.deref() !== replaced);
    this.#bodies.push(new WeakRef(body));
  }

  read<T>(read: () => Promise<T>): Promise<T> {
    const point = this.point && new AddedPoint();
    const pending = point ? point.due(currentScope()) : currentScope().pendingCancel();
    if (pending !== undefined) this.fire(pending);
    const cutOff = this.signal.aborted;
    const start = async (): Promise<T> => {
      this.#readers++;
      try {
        return await this.#start(read);
      } catch (error) {
        // Another scope's cancel must not pass for a cancel of this one.
        if (!(cutOff && this.signal.reason instanceof CancelledError)) throw error;
        const message = `The body of ${this.label} was cut off by an earlier cancel.`;
        throw new DOMException(message, "AbortError");
      } finally {
        this.#readers--;
        if (!this.#bodies.some((body) => isOpen(body.deref()))) this.#finish();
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

  #start<T>(read: () => Promise<T>): Promise<T> {
    this.starting = true;
    try {
      return read();
    } finally {
      this.starting = false;
    }
  }

  #finish(): void {
    this.#hold?.release();
    if (this.#stopFollowing === undefined) return;
    this.#stopFollowing();
    collected.unregister(this);
  }
}

/** Not `AbortSignal.any`, which before Node 22 grows a long-lived source with each use. */
function follow(signal: AbortSignal, exchange: WeakRef<Exchange>): () => void {
  return cancelOnAbort(signal, () => exchange.deref()?.fire(signal.reason));
}

/** A URL without its password and query, which do not belong in a log. */
function publicPart(url: string): string {
  return url.replace(/(?<=\/\/)[^/]*@|[?#].*/gs, "").slice(0, 200);
}
