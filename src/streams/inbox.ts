import { rejected } from "../core/waits/yieldable.js";
import { currentScope } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { AGAIN, finished, throwCancel, Wait, type WaitKind } from "../core/waits/wait.js";
import type { Transport } from "../transports/transport.js";
import { ByteBuffer } from "./byte-buffer.js";

/** One kind of read. `A` is its argument. */
export interface Read<T, A> {
  readonly name: string;
  /** Consumes and gives the result, or consumes nothing and gives `AGAIN`. */
  attempt(inbox: Inbox, argument: A): T | typeof AGAIN;
  /** Puts back the bytes of the result that it gave last. */
  undo(inbox: Inbox, result: T, argument: A): void;
}

const IN_MEMORY: WaitKind<unknown, Inbox> = {
  describe: (inbox) => inbox.describeRead(),
  take: (wait) => wait.data.retry(),
  abandon: (wait) => wait.data.abandon(wait),
};
const REAL: WaitKind<unknown, Inbox> = { ...IN_MEMORY, outside: true };

/** What a StreamReader has received, and the one read that may be waiting for more. */
export class Inbox extends ByteBuffer {
  readonly limit: number;
  transport: Transport | undefined = undefined;
  /** How many of the unread bytes the present read has searched in vain. */
  scanned = 0;
  /** Thrown by every read from now on. */
  exception: { error: unknown } | undefined = undefined;
  #ended = false;
  /** Why the stream ended, if by a failure. What came before it can still be read. */
  #endError: Error | undefined = undefined;
  #paused = false;
  /** Half of what is buffered before the transport is paused. */
  #window: number;
  #wait: Wait | undefined = undefined;
  #read: Read<unknown, unknown> | undefined = undefined;
  #argument: unknown = undefined;
  #undo: { read: unknown; argument: unknown; undo: (taken: unknown) => void } | undefined =
    undefined;

  constructor(limit: number) {
    super();
    this.limit = this.#window = limit;
  }

  /** Takes on a transport after data may have come. */
  attach(transport: Transport): void {
    this.transport = transport;
    this.#regulate();
  }

  get ended(): boolean {
    return this.#ended;
  }

  /** For a read that needs more than is there: true if no more will come. Throws if that is by a failure. */
  exhausted(): boolean {
    if (this.#endError === undefined) return this.#ended;
    this.exception = { error: this.#endError };
    throw this.#endError;
  }

  get failure(): unknown {
    return this.exception === undefined ? this.#endError : this.exception.error;
  }

  /** Takes a chunk straight from a transport's event. */
  push(chunk: Buffer): void {
    try {
      this.append(chunk);
    } catch (cause) {
      const message = `No Buffer can be had for more than ${this.size} unread bytes. Read in pieces, with read(size).`;
      return this.transport!.fail(new RangeError(message, { cause }));
    }
    this.#wait?.wakeNow();
    this.#regulate();
  }

  feed(chunk: Buffer): void {
    this.append(chunk);
    this.#wait?.wake();
    this.#regulate();
  }

  /** As a protocol, it keeps a connection open for writing. */
  eofReceived(): boolean {
    this.end();
    return true;
  }

  connectionLost(error: Error | undefined): void {
    this.end(error);
  }

  end(error?: Error): void {
    if (!this.#ended) this.#endError = error;
    this.#ended = true;
    this.#wait?.wake();
  }

  fail(error: unknown): void {
    this.exception = { error };
    this.#wait?.wake();
  }

  /** Has the waiting read try again, though nothing has come. */
  wakeRead(): void {
    this.#wait?.wake();
  }

  /** Makes room for at least `count` more bytes than are unread now. */
  readAhead(count: number): void {
    this.#window = Math.max(this.#window, this.size + count);
    this.#regulate();
  }

  giveBack(bytes: Buffer): void {
    this.prepend(bytes);
    this.scanned = 0;
    this.#wait?.wake();
  }

  takeAll(): Buffer {
    const bytes = this.take(this.size);
    this.scanned = 0;
    this.#regulate();
    return bytes;
  }

  perform<T, A>(read: Read<T, A>, argument: A): Promise<T> {
    const scope = currentScope();
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    let result: T | typeof AGAIN;
    try {
      if (this.#wait !== undefined && this.#wait.state !== "withdrawn") throw this.#busy(read);
      this.#wait = undefined;
      this.scanned = 0;
      result = this.#attempt(read, argument);
    } catch (error) {
      return rejected(error);
    }
    if (result !== AGAIN) {
      this.taken();
      return finished(scope, result, this.#undoFor(read, argument));
    }
    this.#read = read;
    this.#argument = argument;
    const wait = new Wait(scope, this.transport?.real === true ? REAL : IN_MEMORY, this);
    this.#wait = wait;
    if (this.#paused) this.#regulate();
    return wait.begin() as Promise<T>;
  }

  /** No read is waiting, and none would fail. */
  get idle(): boolean {
    return this.#wait === undefined && this.exception === undefined;
  }

  /** A read has taken bytes without waiting. */
  taken(): void {
    if (this.#paused && this.size <= this.#window) this.#regulate();
  }

  /** A run of like reads shares one function. */
  #undoFor<T, A>(read: Read<T, A>, argument: A): (taken: T) => void {
    if (this.#undo?.read !== read || this.#undo.argument !== argument) {
      this.#undo = { read, argument, undo: (taken) => read.undo(this, taken as T, argument) };
    }
    return this.#undo.undo;
  }

  #attempt<T, A>(read: Read<T, A>, argument: A): T | typeof AGAIN {
    if (this.exception !== undefined) throw this.exception.error;
    return read.attempt(this, argument);
  }

  retry(): unknown {
    const wait = this.#wait;
    this.#wait = undefined;
    try {
      const result = this.#attempt(this.#read!, this.#argument);
      if (result === AGAIN) this.#wait = wait;
      return result;
    } finally {
      this.#regulate(this.#wait !== undefined);
    }
  }

  abandon(wait: Wait): void {
    if (this.#wait !== wait) return;
    this.#wait = undefined;
    this.#regulate();
  }

  /** Pauses the transport at twice the limit, unless a read needs more. Resumes it at the limit. */
  #regulate(needsMore = this.#wait?.state === "parked"): void {
    const pause = !needsMore && this.size > (this.#paused ? this.#window : 2 * this.#window);
    if (pause === this.#paused || this.transport === undefined) return;
    this.#paused = pause;
    if (pause) this.transport.pauseReading();
    else this.transport.resumeReading();
  }

  #busy(read: Read<unknown, unknown>): Error {
    return new InvalidStateError(
      `${read.name}() was called while ${this.#read!.name}() is waiting on the same reader. ` +
        "Await one read before the next, or share the reader through a Lock.",
    );
  }

  describeRead(): string {
    const source =
      this.transport?.describe().replace(/^the connection with /, "") ?? "a StreamReader";
    return `${this.#read!.name} from ${source}`;
  }
}
