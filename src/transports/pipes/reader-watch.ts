// Node learns that a pipe's reader has gone only from a write that fails. Having libuv watch for it
// would take a second descriptor, and make a pipe that other processes share non-blocking. So one
// timer looks at all idle pipes.
import type { Duplex, Writable } from "node:stream";
import { node } from "../../core/support/builtins.js";
import { errorCode } from "../../core/support/errors.js";
import { clearTimeout, setTimeout } from "../../core/support/host.js";
import { EMPTY } from "../bytes.js";
import { descriptorOf, pipeHasReader } from "../sockets/kernel-state.js";

const INTERVAL = 100;

export interface WatchedPipe {
  readonly stream: Writable;
  /** True if the process must stay alive to hear of it. */
  readonly awaited: boolean;
  readerLeft(): void;
}

const pipes = new Set<WatchedPipe>();
let timer: NodeJS.Timeout | undefined;

/** Gives `undefined` for a stream of which that can never be known. */
function hasReader(stream: Writable): boolean | undefined {
  const fd = descriptorOf(stream);
  if (fd === undefined) return (stream as { pending?: boolean }).pending || undefined;
  // A write under way fails by itself, and a side that reads must get the socket's error.
  if (stream.writableLength > 0 || (stream as Duplex).readable) return true;
  try {
    const stats = node.fs.fstatSync(fd);
    if (stats.isFIFO()) return pipeHasReader(fd);
    if (!stats.isSocket() || !(stream instanceof node.net.Socket)) return undefined;
    // This sends nothing, and fails only if the peer can read no more.
    node.fs.writeSync(fd, EMPTY);
    return true;
  } catch (error) {
    const code = errorCode(error);
    return code !== "EPIPE" && code !== "ECONNRESET";
  }
}

function look(): void {
  timer = undefined;
  for (const pipe of pipes) {
    const { stream } = pipe;
    const answer = stream.destroyed || stream.writableEnded ? undefined : hasReader(stream);
    if (answer !== true) pipes.delete(pipe);
    if (answer === false) pipe.readerLeft();
    else if (answer === true) refreshWatch(pipe);
  }
}

export function watchReader(pipe: WatchedPipe): void {
  const { stream } = pipe;
  if (descriptorOf(stream) === undefined && !("pending" in stream)) return;
  pipes.add(pipe);
  refreshWatch(pipe);
}

/** To be called when `pipe.awaited` may have become true. */
export function refreshWatch(pipe: WatchedPipe): void {
  if (!pipes.has(pipe)) return;
  timer ??= setTimeout(look, INTERVAL).unref();
  if (pipe.awaited) timer.ref();
}

export function unwatchReader(pipe: WatchedPipe): void {
  if (!pipes.delete(pipe) || pipes.size > 0) return;
  clearTimeout(timer);
  timer = undefined;
}
