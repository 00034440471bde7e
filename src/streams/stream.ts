import type { Readable } from "node:stream";
import { currentScope } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { finished, throwCancel } from "../core/waits/wait.js";
import type { Data } from "../transports/bytes.js";
import {
  type ConnectOptions,
  dial,
  dialUnix,
  type SockOptions,
} from "../transports/sockets/connect.js";
import type { ReadSource, WriteSink } from "../transports/pipes/pipe-transport.js";
import type { ClientTlsOptions } from "../transports/tls/tls.js";
import type { Transport } from "../transports/transport.js";
import { openWith } from "./open.js";
import { limitOf, type ReaderOptions, StreamReader } from "./reader.js";
import type { LinesOptions } from "./text-lines.js";
import { StreamWriter } from "./writer.js";

/** What a Stream can do. The values are flags. */
export const StreamMode = Object.freeze({ READ: 1, WRITE: 2, READWRITE: 3 } as const);
export type StreamMode = (typeof StreamMode)[keyof typeof StreamMode];

/** A StreamWriter that also has the reading methods of its StreamReader. */
export class Stream extends StreamWriter implements AsyncIterable<Buffer> {
  readonly mode: StreamMode;
  readonly #reader: StreamReader | undefined;

  /** @internal */
  constructor(transport: Transport, reader: StreamReader | undefined, mode: StreamMode) {
    super(transport, reader);
    this.mode = mode;
    this.#reader = reader;
  }

  /** The writing half, which is the stream itself. */
  get writer(): StreamWriter {
    return this;
  }

  /** The reading half. */
  get reader(): StreamReader {
    if (this.#reader !== undefined) return this.#reader;
    throw new InvalidStateError("This stream is only for writing.");
  }

  get atEof(): boolean {
    return this.reader.atEof;
  }

  /** See {@link StreamReader.read}. */
  read(size?: number): Promise<Buffer> {
    return this.reader.read(size);
  }

  /** See {@link StreamReader.readLine}. */
  readLine(): Promise<Buffer> {
    return this.reader.readLine();
  }

  /** See {@link StreamReader.readExactly}. */
  readExactly(size: number): Promise<Buffer> {
    return this.reader.readExactly(size);
  }

  /** See {@link StreamReader.readUntil}. */
  readUntil(separator?: Data | Iterable<Data>): Promise<Buffer> {
    return this.reader.readUntil(separator);
  }

  /** See {@link StreamReader.lines}. */
  lines(options?: LinesOptions): AsyncIterableIterator<string, undefined> {
    return this.reader.lines(options);
  }

  [Symbol.asyncIterator](): AsyncIterator<Buffer, undefined> {
    return this.reader[Symbol.asyncIterator]();
  }

  exception(): unknown {
    return this.#reader?.exception() ?? this.transport.failure;
  }

  /** See {@link StreamReader.toReadable}. */
  toReadable(): Readable {
    return this.reader.toReadable();
  }
}

export function joinHalves(reader: StreamReader, writer: StreamWriter): Stream {
  return new Stream(writer.transport, reader, StreamMode.READWRITE);
}

/**
 * Like `openConnection`, and gives one Stream.
 *
 * @example
 * await using stream = await connect("127.0.0.1", 6379);
 * await stream.write("PING\r\n");
 */
export function connect(
  host: string,
  port: number,
  options?: ConnectOptions & ReaderOptions,
): Promise<Stream>;
export function connect(options: SockOptions & ReaderOptions): Promise<Stream>;
export function connect(
  target: string | (SockOptions & ReaderOptions),
  port?: number,
  options?: ConnectOptions & ReaderOptions,
): Promise<Stream> {
  const limit = limitOf("connect()", typeof target === "object" ? target : options);
  return openWith(dial("connect()", target, port, options, ["limit"]), limit, joinHalves);
}

/** Like `openUnixConnection`, and gives one Stream. */
export function connectUnix(
  path: string,
  options?: ClientTlsOptions & ReaderOptions,
): Promise<Stream>;
export function connectUnix(options: SockOptions & ReaderOptions): Promise<Stream>;
export function connectUnix(
  target: string | (SockOptions & ReaderOptions),
  options: ClientTlsOptions & ReaderOptions = {},
): Promise<Stream> {
  const call = "connectUnix()";
  return openWith(
    dialUnix(call, target, options, ["limit"]),
    limitOf(call, typeof target === "object" ? target : options),
    joinHalves,
  );
}

function unlessCancelled(open: () => Stream): Promise<Stream> {
  const scope = currentScope();
  return scope.pendingCancel() === undefined ? finished(scope, open()) : throwCancel(scope);
}

/** Gives a Stream that reads from a pipe, such as `process.stdin`. If cancelled, leaves it untouched. */
export function connectReadPipe(pipe: ReadSource, options?: ReaderOptions): Promise<Stream> {
  return unlessCancelled(() => {
    const reader = StreamReader.from(pipe, options);
    return new Stream(reader.inbox.transport!, reader, StreamMode.READ);
  });
}

/** Gives a Stream that writes to a pipe, such as `process.stdout`. If cancelled, leaves it untouched. */
export function connectWritePipe(pipe: WriteSink): Promise<Stream> {
  return unlessCancelled(
    () => new Stream(StreamWriter.from(pipe).transport, undefined, StreamMode.WRITE),
  );
}
