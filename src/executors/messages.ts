// What passes between a pool and its workers, and between workers and an exposed function.
import type { Socket } from "node:net";
import type {
  BroadcastChannel as Channel,
  MessagePort,
  Worker,
  WorkerOptions,
} from "node:worker_threads";
import { node } from "../core/builtins.js";
import type { JobCode } from "./job.js";
import type { Context, Outcome, Thrown } from "./wire.js";

export type JobMessage = [id: number, code: JobCode, args: unknown[], context: Context];

/** A job to run, the id of the one to cancel, or `null` to exit. */
export type ToWorker = JobMessage | number | null;

/** Between threads: a job or an outcome, and which of its values were Buffers. */
export type Marked<M> = [message: M, buffers?: number[]];

/** A clone makes a plain `Uint8Array` of a Buffer, though a job's type says that it stays one. */
export function markBuffers<M>(message: M, values: unknown[]): Marked<M> {
  if (!values.some((value) => value instanceof Buffer)) return [message];
  return [message, values.flatMap((value, index) => (value instanceof Buffer ? [index] : []))];
}

export function restoreBuffers(values: unknown[], buffers: number[] = []): void {
  for (const index of buffers) {
    const { buffer, byteOffset, length } = values[index] as Uint8Array;
    values[index] = Buffer.from(buffer, byteOffset, length);
  }
}

export interface FromProcess {
  /** An object comes as bytes, since Node would decode it where no failure can be caught. */
  readonly outcome?: Outcome | Uint8Array;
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
  readonly action: "soon" | "task" | "cancel";
  readonly exposed?: number;
  readonly args?: unknown[];
}

export type CallReply = [id: number, outcome: Outcome];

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

/** The channel does not keep the thread alive. */
export function listen<M>(name: string, receive: (message: M) => void): Channel {
  const channel = new node.workerThreads.BroadcastChannel(name);
  channel.onmessage = (event) => receive((event as { data: M }).data);
  channel.unref();
  return channel;
}

/** Takes a message that has arrived, without waiting for its event. One that cannot be read is dropped. */
export function nextMessage(port: MessagePort | Channel): unknown {
  try {
    return node.workerThreads.receiveMessageOnPort(port as MessagePort)?.message;
  } catch {
    return undefined;
  }
}

export function reply(to: string, bell: Int32Array | undefined, message: CallReply): void {
  broadcast(to, message);
  if (bell === undefined) return;
  Atomics.add(bell, 0, 1);
  Atomics.notify(bell, 0);
}

export function uniqueName(): string {
  return `asyncio-ts:${crypto.randomUUID()}`;
}

export function sharedCounter(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4));
}

export function frame(message: SideMessage): Buffer {
  const body = node.v8.serialize(message);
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

export function startThread(entry: URL, options: WorkerOptions): Worker {
  const { Worker } = node.workerThreads;
  const flags = [...process.execArgv, process.env["NODE_OPTIONS"]].join(" ");
  // A thread inherits this flag, and then refuses a file. Only a file gets the `--import` preloads.
  if (!flags.includes("--input-type")) return new Worker(entry, options);
  return new Worker(`import(${JSON.stringify(entry.href)})`, { ...options, eval: true });
}
