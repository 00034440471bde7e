// A worker's stdout and stderr. As with `console.log`, what no reader is left to take is dropped.
import type { Writable } from "node:stream";
import { node } from "../core/support/builtins.js";
import { errorCode } from "../core/support/errors.js";
import { noop, RUNTIME, WINDOWS } from "../core/support/host.js";
import { isBytes } from "../core/support/realms.js";
import { nextTick } from "../core/support/host.js";

const OUTPUTS = [
  ["stdout", 1],
  ["stderr", 2],
] as const;

function replace(name: string, stream: Writable): void {
  Object.defineProperty(process, name, { get: () => stream, configurable: true, enumerable: true });
}

function forwardTo(name: "stdout" | "stderr"): Writable {
  return new node.stream.Writable({
    // A thread's write counts as done only once the real stream has taken it.
    highWaterMark: 0,
    write(chunk: Buffer, _, done) {
      const target = process[name];
      target.write(chunk, (error) => {
        if (error && target.listenerCount("error") === 0) target.once("error", noop);
        done();
      });
    },
  });
}

/**
 * `new Worker` pipes into `process.stdout`. That opens it, which makes a pipe non-blocking for every
 * process that shares it; adds listeners for each thread; and makes EPIPE an uncaught error. Its
 * option `stdout: true` would keep the process alive. So it is shown stand-ins while `start` runs.
 */
export function withForwardedOutput<T>(start: () => T): T {
  const real = OUTPUTS.map(
    ([name]) => [name, Object.getOwnPropertyDescriptor(process, name)] as const,
  );
  if (RUNTIME !== "Node" || !real.every(([, property]) => property?.configurable)) return start();
  for (const [name] of real) replace(name, forwardTo(name));
  try {
    return start();
  } finally {
    for (const [name, property] of real) Object.defineProperty(process, name, property!);
  }
}

/** Linux can open a pipe afresh, with a mode of its own. It cannot do so for a socket. */
function reopen(fd: number): number | "inherit" {
  if (RUNTIME !== "Node" || process.platform !== "linux") return "inherit";
  const { fstatSync, openSync, constants } = node.fs;
  try {
    if (!fstatSync(fd).isFIFO()) return "inherit";
    return openSync(`/proc/self/fd/${fd}`, constants.O_WRONLY | constants.O_NONBLOCK);
  } catch {
    return "inherit";
  }
}

/** Gives `start` a worker process's stdout and stderr, where its preloads cannot change ours. */
export function withOwnPipes<T>(start: (outputs: (number | "inherit")[]) => T): T {
  const outputs = OUTPUTS.map(([, fd]) => reopen(fd));
  try {
    return start(outputs);
  } finally {
    for (const fd of outputs) if (fd !== "inherit") node.fs.closeSync(fd);
  }
}

function writeAll(fd: number, chunk: Buffer): void {
  for (let sent = 0; sent < chunk.length;) {
    try {
      sent += node.fs.writeSync(fd, chunk, sent);
    } catch (error) {
      if (errorCode(error) !== "EAGAIN") return;
      // Another process has made the pipe non-blocking.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

/** Gives a worker process streams that leave the mode of a shared pipe alone, as Node's own do not. */
export function sharePipesPolitely(): void {
  if (RUNTIME !== "Node" || WINDOWS) return;
  for (const [name, fd] of OUTPUTS) {
    const kind = node.fs.fstatSync(fd);
    if (!kind.isFIFO() && !kind.isSocket()) continue;
    const stream = new node.stream.Writable({
      write: (chunk: Buffer, _, done) => (writeAll(fd, chunk), done()),
    });
    // Like Node's own, it outlives a `pipeline` that ends it.
    const end = (...args: unknown[]): Writable => {
      const [chunk] = args;
      if (typeof chunk === "string" || isBytes(chunk)) stream.write(chunk);
      nextTick(() => stream.emit("finish"));
      const done = args.at(-1);
      return typeof done === "function" ? stream.once("finish", done as () => void) : stream;
    };
    replace(name, Object.assign(stream, { fd, end, destroy: () => stream }));
  }
}
