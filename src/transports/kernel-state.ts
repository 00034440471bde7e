// What the kernel knows of a stream and Node does not tell. Most of it needs the optional koffi.
import type { Stream } from "node:stream";
import { nativeAvailable, requireNative } from "./descriptors/native.js";

const POLLERR = 8;
const SIOCOUTQ = 0x5411;

type Native = (...args: unknown[]) => number;
let calls: { poll: Native; ioctl: Native } | undefined;

function libc(): typeof calls {
  if (calls !== undefined || !nativeAvailable()) return calls;
  const { library } = requireNative();
  return (calls = {
    poll: library.func("int poll(void *fds, unsigned long count, int timeout)"),
    ioctl: library.func("int ioctl(int fd, unsigned long request, ...)"),
  });
}

/** The descriptor that a Node stream has now. */
export function descriptorOf(stream: Stream): number | undefined {
  const inside = stream as { fd?: unknown; _handle?: { fd?: unknown } | null };
  const fd = inside._handle?.fd ?? inside.fd;
  return typeof fd === "number" && fd >= 0 ? fd : undefined;
}

/** Whether the writing end of a pipe still has a reader, if that can be known. */
export function pipeHasReader(fd: number): boolean | undefined {
  // A pollfd: the descriptor, the events that are wanted and those that came.
  const entry = new Int32Array([fd, 0]);
  if (libc()?.poll(entry, 1, 0) === undefined) return undefined;
  return ((entry[1]! >> 16) & POLLERR) === 0;
}

/** How many bytes a socket has been given that its peer has not received, if that can be known. */
export function undelivered(socket: Stream): number | undefined {
  const fd = descriptorOf(socket);
  const count = new Int32Array(1);
  return fd !== undefined && libc()?.ioctl(fd, SIOCOUTQ, "void *", count) === 0
    ? count[0]
    : undefined;
}
