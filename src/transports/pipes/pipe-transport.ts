import type { Duplex, Readable, Writable } from "node:stream";
import type {
  ReadableStream as NodeWebReadable,
  WritableStream as NodeWebWritable,
} from "node:stream/web";
import { badArgument, checkInteger } from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import { isDefaultLoop } from "../../core/scheduling/current.js";
import { InvalidStateError } from "../../core/support/errors.js";
import { nextTick, noop } from "../../core/support/host.js";
import type { Loop } from "../../core/scheduling/loop.js";
import type { ExtraInfo } from "../base-transport.js";
import { checkData, type Data, systemError, toBuffer } from "../bytes.js";
import { refreshWatch, unwatchReader, watchReader } from "./reader-watch.js";
import { endWriting, tlsHasRoom } from "../tls/tls-socket.js";
import { type Goal, type Protocol, Transport } from "../transport.js";
import { NO_DESCRIPTOR } from "../joining/join-buffer.js";
import { sendJoined } from "../joining/joining.js";
import { descriptorOf } from "../sockets/kernel-state.js";

/** A Node or web stream, an async iterable of bytes, or a file descriptor. */
export type ReadSource =
  | NodeJS.ReadableStream
  | NodeWebReadable<Data>
  | AsyncIterable<Data>
  | number;

/** A Node or web stream, or a file descriptor. */
export type WriteSink = NodeJS.WritableStream | NodeWebWritable<Uint8Array> | number;

/** The standard streams belong to the process, so closing a transport only lets go of them. */
function isStandard(stream: Readable | Writable): boolean {
  const { fd } = stream as { fd?: unknown };
  if (fd === 0) return stream === process.stdin;
  return (fd === 1 && stream === process.stdout) || (fd === 2 && stream === process.stderr);
}

abstract class PipeTransport<S extends Readable | Writable> extends Transport {
  readonly stream: S;
  readonly #label: string;
  readonly #stopWatching: () => void;
  #aborted = false;
  #moved = 0;
  /** Called once, when a megabyte has gone through. */
  onBusy: (() => void) | undefined;

  constructor(loop: Loop, stream: S, label: string, readable: boolean) {
    super(loop);
    this.stream = stream;
    this.#label = label;
    this.#stopWatching = node.stream.finished(
      stream,
      { readable, writable: !readable },
      (error) => {
        if (error && !this.#aborted) this.fail(error);
        else if (!error && readable) this.receivedEof();
        this.lost();
      },
    );
  }

  override get advice(): string | undefined {
    return isStandard(this.stream) ? undefined : super.advice;
  }

  count(bytes: number): void {
    if (this.onBusy === undefined || (this.#moved += bytes) < 2 ** 20) return;
    if (!this.stream.destroyed) this.onBusy();
    this.onBusy = undefined;
  }

  destroy(): void {
    sendJoined();
    this.#aborted = true;
    if (isStandard(this.stream)) nextTick(() => this.lost());
    else this.stream.destroy();
  }

  override lost(): void {
    // Any other stream keeps the listeners, so that a late error cannot end the process.
    if (isStandard(this.stream)) this.#stopWatching();
    super.lost();
  }

  extraInfo(name: keyof ExtraInfo): unknown {
    return name === "pipe" ? this.share().stream : undefined;
  }

  describe(): string {
    return this.#label;
  }
}

export class ReadPipeTransport extends PipeTransport<Readable> {
  constructor(
    loop: Loop,
    stream: Readable,
    label = isStandard(stream) ? "standard input" : "a pipe",
  ) {
    super(loop, stream, label, true);
    stream.on("data", this.#onData).resume();
  }

  readonly #onData = (chunk: Data): void => {
    try {
      checkData("each chunk of the source", chunk);
    } catch (error) {
      return this.fail(error as Error);
    }
    // Node resumes the pipes of a child when it exits, whoever paused them.
    if (!this.reading) this.stream.pause();
    this.count(chunk.length);
    const encoding = this.stream.readableEncoding ?? "utf8";
    this.received(typeof chunk === "string" ? Buffer.from(chunk, encoding) : toBuffer(chunk));
  };

  override get canWriteEof(): boolean {
    return false;
  }

  setReading(on: boolean): void {
    if (on) this.stream.resume();
    else this.stream.pause();
  }

  finish(): void {
    // A duplex stream that has ended may still be in use for writing.
    if (this.stream.readableEnded) return;
    const duplex = this.stream as Duplex;
    if (!(duplex.writableLength > 0)) return this.destroy();
    // Destroying it now would drop what its other side is still sending.
    duplex.off("data", this.#onData).resume();
    if (duplex.writableEnded) duplex.once("finish", () => this.destroy());
    else duplex.write("", () => this.destroy());
  }

  override destroy(): void {
    this.stream.off("data", this.#onData).pause();
    super.destroy();
    // A generator that is stuck in its own wait would never let the stream finish closing.
    nextTick(() => this.lost());
  }

  getWriteBufferSize(): number {
    return 0;
  }

  send(): never {
    throw new InvalidStateError(
      `write() cannot use ${this.describe()}, which is only for reading.`,
    );
  }

  override writeEof(): never {
    this.send();
  }

  sendEof = noop;
}

export class WritePipeTransport extends PipeTransport<Writable> {
  /** Counted here, because a stream's own count may be of objects or of characters. */
  #unsent = 0;
  #readerLeft = false;
  readonly #isSocket: boolean;

  constructor(loop: Loop, stream: Writable, label = "a pipe") {
    super(loop, stream, label, false);
    this.#isSocket = stream instanceof node.net.Socket;
    // `console.log` writes to those too.
    if (isStandard(stream)) this.share();
    watchReader(this);
  }

  /** Without a run, nothing would ever close a pipe that a protocol merely listens to. */
  get awaited(): boolean {
    return this.waitedOn || (this.#listenedTo && !isDefaultLoop(this.core));
  }
  #listenedTo = false;

  override setProtocol(protocol: Protocol): void {
    super.setProtocol(protocol);
    this.#listenedTo = protocol.connectionLost !== undefined;
    refreshWatch(this);
  }

  override until(goal: Goal): Promise<void> {
    const reached = super.until(goal);
    if (goal === "close") refreshWatch(this);
    return reached;
  }

  /** All that was written has gone, so this is an orderly end. */
  readerLeft(): void {
    this.#readerLeft = true;
    this.abort();
  }

  override put(data: Data): void {
    super.put(data);
    if (this.#readerLeft && data.length > 0)
      this.failure ??= systemError("EPIPE", `write EPIPE: nothing reads ${this.describe()}.`);
  }

  override lost(): void {
    unwatchReader(this);
    super.lost();
  }

  override get reading(): boolean {
    return false;
  }

  getWriteBufferSize(): number {
    sendJoined();
    return this.#unsent;
  }

  override get hasRoom(): boolean {
    const { stream } = this;
    if (stream.writableCorked > 0) return false;
    return this.#isSocket ? tlsHasRoom(stream) : stream instanceof node.fs.WriteStream;
  }

  /** A file is written by Node's threads, so only what would queue behind a write is joined. */
  override idleDescriptor(): number | undefined {
    const queued = this.stream.writableLength > 0;
    if (this.#isSocket) return queued ? undefined : descriptorOf(this.stream);
    return queued ? NO_DESCRIPTOR : undefined;
  }

  send(data: Data): void {
    const bytes = toBuffer(data);
    this.#unsent += bytes.length;
    this.count(bytes.length);
    this.writesQueued++;
    this.stream.write(bytes, (error) => {
      this.writesDone++;
      if (error) return this.#writeFailed(error);
      this.#unsent -= bytes.length;
      this.bufferChanged();
      if (this.closing && isStandard(this.stream)) this.finish();
    });
    this.bufferChanged();
  }

  #writeFailed(error: Error): void {
    // The same error follows as an event, perhaps after a standard stream has been let go of.
    const { stream } = this;
    if (!stream.listeners("error").includes(noop)) stream.once("error", noop);
    if (stream.errored !== null || !this.closing || isStandard(stream))
      this.fail(stream.errored ?? error);
  }

  /** A pipe has one direction, so its end of file is its close. */
  sendEof(): void {
    this.close();
  }

  finish(): void {
    // An empty write would tell when all has gone too, but fails if the reader has it all and left.
    if (!isStandard(this.stream)) endWriting(this.stream);
    else if (this.#unsent === 0) nextTick(() => this.lost());
  }

  setReading = noop;
}

/** A descriptor passes to the stream, which closes it. */
function openDescriptor(what: string, fd: number, reading: boolean): Readable | Writable {
  checkInteger(what, fd, 0);
  if (fd === 0 && reading) return process.stdin;
  if ((fd === 1 || fd === 2) && !reading) return fd === 1 ? process.stdout : process.stderr;
  const stats = node.fs.fstatSync(fd);
  if (node.tty.isatty(fd))
    return reading ? new node.tty.ReadStream(fd) : new node.tty.WriteStream(fd);
  if (stats.isFIFO() || stats.isSocket())
    return new node.net.Socket({ fd, readable: reading, writable: !reading });
  return reading ? node.fs.createReadStream("", { fd }) : node.fs.createWriteStream("", { fd });
}

export function toReadable(what: string, source: ReadSource): Readable {
  if (typeof source === "number") return openDescriptor(what, source, true) as Readable;
  const object = Object(source) as object;
  if ("pipe" in object && "on" in object) return source as Readable;
  if ("getReader" in object) return node.stream.Readable.fromWeb(source as NodeWebReadable<Data>);
  if (Symbol.asyncIterator in object)
    return node.stream.Readable.from(source, { objectMode: false });
  throw badArgument(what, "a Node or web stream, an async iterable or a file descriptor", source);
}

/** A stream that the program gives is one that it can still write to. */
export function writeTo(loop: Loop, what: string, sink: WriteSink): WritePipeTransport {
  const transport = new WritePipeTransport(loop, toWritable(what, sink));
  return typeof sink === "number" ? transport : transport.share();
}

function toWritable(what: string, sink: WriteSink): Writable {
  if (typeof sink === "number") return openDescriptor(what, sink, false) as Writable;
  const object = Object(sink) as object;
  if ("write" in object && "end" in object) return sink as Writable;
  if ("getWriter" in object)
    return node.stream.Writable.fromWeb(sink as NodeWebWritable<Uint8Array>);
  throw badArgument(what, "a Node or web stream, or a file descriptor", sink);
}
