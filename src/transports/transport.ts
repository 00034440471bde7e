import { toArray } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { checkpoint, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import { type BaseProtocol, BaseTransport } from "./base-transport.js";
import { checkData, type Data, systemError, toBuffer } from "./bytes.js";
import { CAPACITY, type Outlet, outletAt } from "./joining/join-buffer.js";
import { join, sendJoined } from "./joining/joining.js";

/** The callbacks for a stream of bytes. All are optional. */
export interface Protocol extends BaseProtocol<Transport> {
  dataReceived?(data: Buffer): unknown;
  /** The peer will send no more. Return true to keep the connection open for writing. */
  eofReceived?(): unknown;
}

/** How long a connection whose owner was cancelled may go on sending its buffer, in milliseconds. */
export const LAST_FLUSH = 3000;

export type Goal = "drain" | "flush" | "close";

interface Progress {
  readonly transport: Transport;
  readonly goal: Goal;
  /** How many queued writes came before the wait. A drain does not wait for later ones. */
  readonly writes: number;
}

/** A stream of bytes: a TCP, TLS or Unix connection, or one end of a pipe. */
export abstract class Transport extends BaseTransport<Protocol> {
  /** @internal Takes data in place of the protocol. It runs no user code, so it needs no guard. */
  sink: { push(chunk: Buffer): void; readonly size?: number } | undefined = undefined;
  /** @internal While true, only `sendFile` may write. */
  sendingFile = false;
  /** @internal How many writes have gone to the stream with a callback, and how many have had it. */
  writesQueued = 0;
  /** @internal */
  writesDone = 0;
  #readingPaused = false;
  #eofWritten = false;
  /** The protocol makes drains wait, whatever the buffer holds. */
  #drainsHeld = false;
  /** Some bytes that were written will never be sent. */
  #dropped = false;
  #waiters: WaitQueue | undefined = undefined;
  /** The loop's turn at the latest write. */
  #wroteIn = -1;
  /** `null` once the program can write past this transport, and joining could reorder bytes. */
  #outlet: Outlet | null | undefined = undefined;

  static readonly #IN_MEMORY: WaitKind<void, Progress> = {
    describe: ({ transport, goal }) => `${goal} of ${transport.describe()}`,
    take(wait) {
      const { transport, goal, writes } = wait.data;
      return transport.#reached(goal, writes)
        ? transport.#throwIfFailed(goal)
        : transport.#waiters!.rejoin(wait);
    },
  };
  static readonly #REAL: WaitKind<void, Progress> = { ...Transport.#IN_MEMORY, outside: true };

  /** @internal False for a transport that a virtual clock need not wait for. */
  get real(): boolean {
    return true;
  }

  /** Whether data is being passed to the protocol. */
  get reading(): boolean {
    return !this.#readingPaused && !this.closing;
  }

  pauseReading(): void {
    if (!this.reading) return;
    this.#readingPaused = true;
    this.setReading(false);
  }

  resumeReading(): void {
    if (!this.#readingPaused || this.closing) return;
    this.#readingPaused = false;
    this.setReading(true);
  }

  /** False under TLS, and for a named pipe on Windows. */
  get canWriteEof(): boolean {
    return true;
  }

  /** Sends `data`, or buffers it. Bytes are not copied: leave them unchanged until they are flushed. */
  write(data: Data): void {
    checkData("write(): data", data);
    if (this.state === "open") this.checkWritable("write()");
    this.put(data);
  }

  /** @internal Writes with no checks. */
  put(data: Data): void {
    if (this.state !== "open") this.#dropped ||= data.length > 0;
    else if (data.length > 0 && !join(this, data, this.#expectsMore())) this.send(data);
  }

  /** This turn has written before, or more requests have come that are still to be answered. */
  #expectsMore(): boolean {
    const again = this.#wroteIn === this.core.turn;
    this.#wroteIn = this.core.turn;
    return again || (this.sink?.size ?? 0) > 0;
  }

  /** @internal The descriptor of its own that it writes to, while nothing is queued for that. */
  idleDescriptor(): number | undefined {
    return undefined;
  }

  /** @internal True if queued writes wait only for Node to pass them on, and not for a reader. */
  get hasRoom(): boolean {
    return false;
  }

  /** @internal */
  outlet(): Outlet | undefined {
    const possible = this.#outlet !== null && this.state === "open" && this.highLimit >= CAPACITY;
    const fd = possible ? this.idleDescriptor() : undefined;
    return fd === undefined ? undefined : (this.#outlet ??= outletAt(fd));
  }

  /** @internal The program has the stream underneath. */
  share(): this {
    sendJoined();
    this.#outlet = null;
    return this;
  }

  override close(): void {
    sendJoined();
    super.close();
  }

  /** @internal */
  checkWritable(call: string): void {
    if (this.#eofWritten) throw new InvalidStateError(`${call} cannot follow writeEof().`);
    if (this.sendingFile)
      throw new InvalidStateError(`${call} was called during sendFile(). Await that first.`);
  }

  /** Writes the pieces as one. Nothing is put between them. */
  writeLines(pieces: Iterable<Data>): void {
    const list = toArray("writeLines(): pieces", pieces);
    for (const piece of list) checkData("writeLines(): each piece", piece);
    this.write(Buffer.concat(list.map(toBuffer)));
  }

  /** Closes the sending half once the buffer is sent. Data can still be received. */
  writeEof(): void {
    if (!this.canWriteEof)
      throw new InvalidStateError(
        "writeEof() is not possible under TLS, or on a Windows pipe. Use close().",
      );
    if (this.closing || this.#eofWritten) return;
    this.checkWritable("writeEof()");
    this.#eofWritten = true;
    sendJoined();
    this.sendEof();
  }

  override setProtocol(protocol: Protocol): void {
    super.setProtocol(protocol);
    this.sink = undefined;
    this.holdDrains(false);
  }

  /** @internal */
  holdDrains(on: boolean): void {
    this.#drainsHeld = on;
    if (!on) this.#waiters?.wakeAll();
  }

  override abort(): void {
    if (this.state !== "closed" && this.getWriteBufferSize() > 0) this.#dropped = true;
    super.abort();
  }

  /** @internal */
  abstract send(data: Data): void;
  /** @internal */
  abstract sendEof(): void;
  /** @internal */
  abstract setReading(on: boolean): void;

  /** @internal */
  received(chunk: Buffer): void {
    if (this.state !== "open") return;
    if (this.sink === undefined) this.call("dataReceived", chunk);
    else this.sink.push(chunk);
  }

  /** @internal */
  receivedEof(): void {
    if (this.state === "open" && !this.call("eofReceived")) this.close();
  }

  /** @internal */
  override bufferChanged(): void {
    super.bufferChanged();
    if (!this.writingPaused) this.#waiters?.wakeAll();
  }

  /** @internal */
  override lost(): void {
    sendJoined();
    super.lost();
    this.#waiters?.wakeAll();
  }

  /** @internal */
  get waitedOn(): boolean {
    return this.#waiters !== undefined && this.#waiters.size > 0;
  }

  /** @internal True if a writer need neither wait for room nor be told of a failure. */
  get drained(): boolean {
    return !this.writingPaused && !this.#drainsHeld && this.state === "open";
  }

  /** @internal Waits until the buffer is low, or empty, or the connection is closed. */
  until(goal: Goal): Promise<void> {
    const scope = currentScope();
    // A signal can end the process as soon as the caller goes on, with no chance to send these.
    sendJoined();
    const writes = this.writesQueued;
    if (!this.#reached(goal, writes)) {
      const kind = this.real ? Transport.#REAL : Transport.#IN_MEMORY;
      return (this.#waiters ??= new WaitQueue()).park(scope, kind, {
        transport: this,
        goal,
        writes,
      });
    }
    const done = checkpoint(scope, undefined);
    return this.state === "open" ? done : done.then(() => this.#throwIfFailed(goal));
  }

  #reached(goal: Goal, writes: number): boolean {
    if (this.state === "closed") return true;
    if (goal === "close" || this.#dropped || this.failure !== undefined) return false;
    if (goal === "flush") return this.getWriteBufferSize() === 0;
    if (this.writingPaused || this.#drainsHeld) return false;
    return this.writesDone >= writes || !this.hasRoom;
  }

  #throwIfFailed(goal: Goal): void {
    if (this.failure !== undefined) throw this.failure;
    if (this.#dropped && goal !== "close") {
      throw systemError("EPIPE", `Some data was not sent, because ${this.describe()} is closed.`);
    }
  }

  /** @internal */
  closeGracefully(): PromiseLike<unknown> {
    this.close();
    return this.until("close").catch(() => {});
  }
}
