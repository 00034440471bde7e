// The open files that a caller gives to a child.
import type { ReadStream, WriteStream } from "node:fs";
import { node } from "../core/support/builtins.js";
import { waitOutside } from "../core/waits/outside.js";
import { systemError } from "../transports/bytes.js";

/** A descriptor, something that has one such as a `FileHandle`, or a stream from `node:fs`. */
export type OpenFile = number | { readonly fd: number } | ReadStream | WriteStream;

type FileStream = ReadStream | WriteStream;

function isFileStream(value: unknown): value is FileStream {
  return (
    typeof value === "object" &&
    (value instanceof node.fs.ReadStream || value instanceof node.fs.WriteStream)
  );
}

export function isOpenFile(value: unknown): value is OpenFile {
  if (typeof value === "number") return Number.isInteger(value) && value >= 0;
  return isFileStream(value) || Number.isInteger((value as { fd?: unknown } | null)?.fd);
}

/** The child gets only the descriptor, so it would silently use other bytes than such a stream does. */
export function checkPosition(what: string, file: OpenFile): void {
  if (!isFileStream(file)) return;
  const { start, end = Infinity } = file as { start?: number; end?: unknown };
  const reads = file instanceof node.fs.ReadStream;
  if (start !== undefined || (reads && end !== Infinity))
    throw new TypeError(`${what} is a stream with a start or an end, which a child cannot follow.`);
  if (reads && file.readableLength > 0)
    throw new TypeError(`${what} is a stream that has read ahead, so the child would miss data.`);
}

const hasUnwritten = (stream: FileStream): stream is WriteStream =>
  stream instanceof node.fs.WriteStream && stream.writable && stream.writableLength > 0;

/** A stream that is still opening, or whose earlier writes must reach the file before the child's. */
export function isBusy(file: unknown): file is FileStream {
  return isFileStream(file) && !file.destroyed && (file.pending || hasUnwritten(file));
}

export function untilReady(stream: FileStream): Promise<void> {
  return waitOutside("a file stream to be ready", (ready, failed) => {
    const done = (): void => ready();
    const events: NodeJS.EventEmitter = stream;
    events.on("error", failed).on("close", done);
    if (hasUnwritten(stream)) {
      while (stream.writableCorked > 0) stream.uncork();
      // After a failure the "error" event follows, and must still find its listener.
      stream.write("", (error) => error ?? done());
    } else {
      events.on("ready", done);
    }
    return () => void events.off("error", failed).off("close", done).off("ready", done);
  });
}

export function descriptorOf(file: OpenFile): number {
  if (isFileStream(file) && file.errored) throw file.errored;
  // A stream that has been ended closes its descriptor at any moment.
  const closing = isFileStream(file) && (file.destroyed || (file as WriteStream).writableEnded);
  const fd = typeof file === "number" ? file : closing ? -1 : (file as { fd: number }).fd;
  try {
    node.fs.fstatSync(fd);
    return fd;
  } catch {
    const name = typeof file === "number" ? `Descriptor ${fd}` : "A file";
    throw systemError("EBADF", `${name} cannot be given to a child, because it is not open.`);
  }
}
