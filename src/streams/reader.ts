import { constants } from "node:buffer";
import type { Readable } from "node:stream";
import {
  badArgument,
  checkInteger,
  checkLimit,
  checkOptions,
  outOfRange,
  toArray,
} from "../core/support/arguments.js";
import { node } from "../core/support/builtins.js";
import { currentLoop, scopeStorage } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { PRINT } from "../core/support/host.js";
import { spawn, type Task } from "../core/futures/task.js";
import { checkData, type Data, toBuffer } from "../transports/bytes.js";
import {
  ReadPipeTransport,
  type ReadSource,
  toReadable,
} from "../transports/pipes/pipe-transport.js";
import { Transport } from "../transports/transport.js";
import { Inbox } from "./inbox.js";
import { NEXT_LINE, READ, READ_EXACTLY, READ_LINE, READ_UNTIL } from "./reads.js";
import { type LinesOptions, TextLines, type TextState } from "./text-lines.js";
import { isBytes } from "../core/support/realms.js";

export interface ReaderOptions {
  /** The longest line, in bytes. About twice this much is buffered ahead. The default is 64 KiB. */
  limit?: number | undefined;
}

const DEFAULT_LIMIT = 64 * 1024;

export function limitOf(call: string, options: ReaderOptions | undefined): number {
  const limit = options?.limit ?? DEFAULT_LIMIT;
  checkLimit(`${call}: limit`, limit, 1);
  return limit;
}

/**
 * Reads bytes and lines. One read may wait at a time.
 *
 * A cancelled read consumes nothing: a later read sees the same bytes. A Buffer that it has given
 * is never overwritten. If the connection fails, what came before can still be read.
 */
export class StreamReader implements AsyncIterable<Buffer> {
  /** @internal */
  readonly inbox: Inbox;
  #text: TextState | undefined = undefined;

  /** Makes a reader that is fed with `feedData`. */
  constructor(options?: ReaderOptions) {
    checkOptions("new StreamReader()", options, ["limit"]);
    this.inbox = new Inbox(limitOf("new StreamReader()", options));
  }

  /**
   * Reads from a Node or web stream, with backpressure.
   *
   * @example
   * for await (const line of StreamReader.from(process.stdin).lines()) console.log(line);
   */
  static from(source: ReadSource, options?: ReaderOptions): StreamReader {
    const reader = new StreamReader(options);
    return reader.readFrom(
      new ReadPipeTransport(currentLoop(), toReadable("StreamReader.from(): source", source)),
    );
  }

  /** @internal Becomes the whole protocol of `transport`. */
  readFrom(transport: Transport): this {
    transport.protocol = transport.sink = this.inbox;
    this.inbox.transport = transport;
    return this;
  }

  /** True when the stream has ended and all of it has been read. */
  get atEof(): boolean {
    return this.inbox.ended && this.inbox.size === 0;
  }

  /** Reads 1 to `size` bytes, or without a size all up to the end. At the end gives an empty Buffer. */
  read(size = -1): Promise<Buffer> {
    checkLimit("read(): size", size, -1);
    return this.inbox.perform(READ, size);
  }

  /**
   * Reads a line with its `\n`. The last may have none; after it comes an empty Buffer.
   * @throws {LimitOverrunError} The line is longer than `limit`. What has come of it is dropped.
   */
  readLine(): Promise<Buffer> {
    return this.inbox.perform(READ_LINE, undefined);
  }

  /**
   * Reads exactly `size` bytes.
   * @throws {IncompleteReadError} The stream ended first; `partial` holds what came.
   */
  readExactly(size: number): Promise<Buffer> {
    checkInteger("readExactly(): size", size, 0, constants.MAX_LENGTH);
    return this.inbox.perform(READ_EXACTLY, size);
  }

  /**
   * Reads up to and including a separator: of several, the one that ends first.
   * @throws {IncompleteReadError} The stream ended first; `partial` holds what came.
   * @throws {LimitOverrunError} None came within `limit` bytes. Nothing is consumed.
   */
  readUntil(separator: Data | Iterable<Data> = "\n"): Promise<Buffer> {
    if (separator instanceof Buffer && separator.length > 0)
      return this.inbox.perform(READ_UNTIL, [separator]);
    const what = "readUntil(): separator";
    const list =
      typeof separator === "string" || isBytes(separator) ? [separator] : toArray(what, separator);
    for (const each of list) checkData(what, each);
    const separators = list.map(toBuffer).toSorted((a, b) => a.length - b.length);
    if (!separators[0]?.length) throw outOfRange(what, "at least one byte long", separator);
    return this.inbox.perform(READ_UNTIL, separators);
  }

  /** Gives raw lines, as `readLine` does, until the end. */
  [Symbol.asyncIterator](): AsyncIterator<Buffer, undefined> {
    return { next: () => this.inbox.perform(NEXT_LINE, undefined) };
  }

  /**
   * Gives lines of text without their endings. A byte-order mark selects UTF-8 or UTF-16.
   * A line that is too long or cannot be decoded throws, and stays unread.
   */
  lines(options: LinesOptions = {}): AsyncIterableIterator<string, undefined> {
    return new TextLines(this.inbox, (this.#text ??= { marked: undefined, linesRead: 0 }), options);
  }

  /** For a protocol that feeds this reader: lets it pause `transport` while too much is unread. */
  setTransport(transport: Transport): void {
    if (!(transport instanceof Transport))
      throw badArgument("setTransport(): transport", "a Transport", transport);
    if (this.inbox.transport !== undefined)
      throw new InvalidStateError("setTransport(): this reader has a transport already.");
    this.inbox.attach(transport);
  }

  /** Adds a copy of `data` to what can be read. */
  feedData(data: Data): void {
    checkData("feedData(): data", data);
    if (this.inbox.ended) throw new InvalidStateError("feedData() cannot follow feedEof().");
    if (data.length > 0) this.inbox.feed(Buffer.from(data));
  }

  feedEof(): void {
    this.inbox.end();
  }

  /** The error that was set or that ended the stream, or `undefined`. */
  exception(): unknown {
    return this.inbox.failure;
  }

  /** Makes every read throw `error`, a waiting one too. */
  setException(error: unknown): void {
    this.inbox.fail(error);
  }

  /** Closes the source, and with it a connection's writer. What has been received can still be read. */
  close(): void {
    this.inbox.transport?.close();
    this.inbox.end();
  }

  /** Gives the rest as a Node stream. Destroying that stops the reading, and closes nothing. */
  toReadable(): Readable {
    const loop = currentLoop();
    let reading: Task | undefined;
    const readable: Readable = new node.stream.Readable({
      read: () => {
        const step = (): Promise<unknown> =>
          this.read(DEFAULT_LIMIT).then(
            // Pushed in no task, since Node calls the stream's listeners from here.
            (chunk) =>
              scopeStorage.run(loop.root, () => readable.push(chunk.length > 0 ? chunk : null)),
            (error: unknown) => readable.destroy(error as Error),
          );
        if (loop.closed) readable.destroy(new InvalidStateError("The reader's loop is closed."));
        else reading = spawn(loop, step, { name: "toReadable" });
      },
      destroy(error, done) {
        reading?.cancel();
        done(error);
      },
    });
    return readable;
  }

  /** @internal */
  [PRINT](): string {
    return `<StreamReader buffered=${this.inbox.size}${this.inbox.ended ? " ended" : ""}>`;
  }
}
