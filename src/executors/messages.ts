// What passes between a pool and its workers, and between workers and an exposed function.
import type { Socket } from "node:net";
import type {
  BroadcastChannel as Channel,
  MessagePort,
  Worker,
  WorkerOptions,
} from "node:worker_threads";
import { node } from "../core/support/builtins.js";
import { warn } from "../core/support/host.js";
import { checkAtAGlance, isSlight, toBytes } from "./bytes.js";
import type { JobCode } from "./job.js";
import { withForwardedOutput } from "./output.js";
import type { Program } from "./programs.js";
import type { Thrown } from "./thrown.js";
import type { Context, Outcome } from "./wire.js";
import { isErrorOf } from "../core/support/realms.js";

/** What a job is given. */
export type Input = [args: unknown[], context: Context];

/** Between processes, an input that is not slight goes as bytes. */
export type JobMessage = [id: number, code: JobCode, input: Input | Uint8Array];

/** A job to run, the id of the one to cancel, or `null` to exit. */
export type ToWorker = JobMessage | number | null;

/** A job that left tasks running says "lingering" before its outcome, and "clear" once they have ended. */
export type Report = Outcome | ["lingering"] | ["clear"];

export function isOutcome(report: Report): report is Outcome {
  return report.length === 2;
}

export interface ThreadData {
  readonly port: MessagePort;
  /** For the news of its child processes. */
  readonly children: MessagePort;
  readonly gate: Int32Array;
  readonly cancelled: Int32Array;
  /** Holds the id of the last job that was sent, and is notified of each. */
  readonly sent: Int32Array;
  /** The name of its mailbox. */
  readonly name: string;
}

/** The descriptor on which a worker process writes the news of its children, a line for each. */
export const CHILDREN_FD = 5;

/**
 * A job for a thread. It is flat because each array in a message is costly to copy. It has no code
 * if that is the same as the last job's.
 */
export type ThreadJob = [
  id: number,
  code: JobCode | undefined,
  context: Context,
  buffers: number[] | undefined,
  ...args: unknown[],
];

/** A thread's report, or the result of a job that gave a Buffer. */
export type ThreadReport = Report | { buffer: Uint8Array };

/** Which values are Buffers. A clone makes a plain `Uint8Array` of one, though a job's type says that it stays one. */
export function buffersIn(values: unknown[]): number[] | undefined {
  if (!values.some((value) => value instanceof Buffer)) return undefined;
  return values.flatMap((value, index) => (value instanceof Buffer ? [index] : []));
}

export function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

/** Marks a worker process's own messages, since jobs and preloads can call `process.send` too. */
export const OURS = "asyncio-ts";

export interface FromProcess {
  /** An object comes as bytes, since Node would decode it where no failure can be caught. */
  readonly report?: Report | Uint8Array;
  /** How many calls of exposed functions the worker had made by then. */
  readonly calls?: number;
  readonly crash?: Thrown;
}

/** A request to the thread that exposed a function. */
export interface CallRequest {
  readonly id: number;
  /** The channel for the reply. */
  readonly from: string;
  /** Raised and notified after the reply, for a caller that blocks. */
  readonly bell?: Int32Array | undefined;
  /** A message too deep to read is lost whole, so "sent" follows a task that might be. */
  readonly action: "soon" | "task" | "sent" | "cancel";
  readonly exposed?: number;
  readonly args?: unknown[];
}

/** One with no outcome follows a reply that might be too deep to read. */
export type CallReply = [id: number, outcome?: Outcome];

/** Where a thread gets its replies. */
export interface Mailbox {
  readonly name: string;
  readonly bell: Int32Array;
}

/** A worker process's second channel carries these: an id to cancel or a reply in, a request out. */
type SideMessage = number | CallReply | { to: string; request: CallRequest };

/** Sends to the one listener of a channel. A sender that stayed open would collect the others' messages. */
export function broadcast(name: string, message: unknown): void {
  const channel = new node.workerThreads.BroadcastChannel(name);
  try {
    channel.postMessage(message);
  } finally {
    channel.close();
  }
}

export type { Channel };

/** A thread with a large stack can send a value that is too deep for another to read. */
export function warnOfUnreadable(): void {
  warn("ASYNCIO_MESSAGE_TOO_DEEP", "A message of a worker was nested too deeply to be read.");
}

/** The channel does not keep the thread alive. */
export function listen<M>(name: string, receive: (message: M) => void): Channel {
  const channel = new node.workerThreads.BroadcastChannel(name);
  channel.onmessage = (event) => receive((event as { data: M }).data);
  channel.onmessageerror = warnOfUnreadable;
  channel.unref();
  return channel;
}

/** Takes a message that has arrived, without waiting for its event. One that cannot be read is dropped. */
export function nextMessage(port: MessagePort | Channel): unknown {
  try {
    return node.workerThreads.receiveMessageOnPort(port as MessagePort)?.message;
  } catch (error) {
    if (!isErrorOf(error, RangeError)) return undefined;
    warnOfUnreadable();
    return nextMessage(port);
  }
}

export function reply(to: string, bell: Int32Array | undefined, message: CallReply): void {
  // Only a worker process has no bell here. Its reply would be copied on the way to being refused.
  if (bell === undefined) checkAtAGlance(message);
  broadcast(to, message);
  if (!isSlight(message[1]?.[1])) broadcast(to, [message[0]]);
  if (bell === undefined) return;
  Atomics.add(bell, 0, 1);
  Atomics.notify(bell, 0);
}

/** The name of a pool thread's mailbox starts every name made in it, so its end covers its own workers. */
export const names = { prefix: "asyncio-ts" };

export function uniqueName(): string {
  return `${names.prefix}:${crypto.randomUUID()}`;
}

export function sharedCounter(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4));
}

export function frame(message: SideMessage): Buffer {
  const body = toBytes(message);
  const framed = Buffer.allocUnsafe(4 + body.length);
  body.copy(framed, framed.writeUInt32BE(body.length));
  return framed;
}

export function onFrames(
  socket: Socket,
  unreadable: (error: unknown) => void,
  receive: (message: SideMessage) => void,
): void {
  let size: number | undefined;
  socket.on("readable", () => {
    for (
      let bytes: Buffer | null;
      (bytes = socket.read(size ?? 4) as Buffer | null)?.length === (size ?? 4);
    ) {
      try {
        if (size !== undefined) receive(node.v8.deserialize(bytes!) as SideMessage);
      } catch (error) {
        unreadable(error);
      }
      size = size === undefined ? bytes!.readUInt32BE() : undefined;
    }
  });
}

export function startThread({ file, text }: Program, options: WorkerOptions): Worker {
  const { Worker } = node.workerThreads;
  if (text !== undefined)
    return withForwardedOutput(() => new Worker(text, { ...options, eval: true }));
  const flags = [...process.execArgv, process.env["NODE_OPTIONS"]].join(" ");
  // A thread inherits this flag, and then refuses a file. Only a file gets the `--import` preloads.
  return withForwardedOutput(() =>
    flags.includes("--input-type")
      ? new Worker(`import(${JSON.stringify(node.url.pathToFileURL(file).href)})`, {
          ...options,
          eval: true,
        })
      : new Worker(file, options),
  );
}
