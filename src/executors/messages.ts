// What passes between a pool and its workers, and between workers and an exposed function.
import type { Socket } from "node:net";
import type { BroadcastChannel as Channel, Worker, WorkerOptions } from "node:worker_threads";
import { node } from "../core/builtins.js";
import type { JobCode } from "./job.js";
import type { Context, Outcome } from "./wire.js";

/** A job to run, or the id of the one to cancel. */
export type ToWorker = [id: number, code: JobCode, args: unknown[], context: Context] | number;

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

export function onFrames(socket: Socket, receive: (message: SideMessage) => void): void {
  let size: number | undefined;
  socket.on("readable", () => {
    for (
      let bytes: Buffer | null;
      (bytes = socket.read(size ?? 4) as Buffer | null)?.length === (size ?? 4);
    ) {
      if (size !== undefined) receive(node.v8.deserialize(bytes!) as SideMessage);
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
