// What the kernel knows of a stream and Node does not tell. Most of it needs the optional koffi.
import type { Server } from "node:net";
import type { Stream } from "node:stream";
import { C, nativeAvailable, syscall, trySyscall } from "../descriptors/native.js";
import { addressSpace, decodeAddress } from "../descriptors/sockaddr.js";

const IPPROTO_TCP = 6;
const TCP_INFO = 11;
/** Where `tcp_info` counts the packets that are not acknowledged, and the bytes that are not sent. */
const UNACKED = 24;
const NOT_SENT = 144;

/** The descriptor that a Node stream has now. */
export function descriptorOf(stream: Stream | Server): number | undefined {
  const inside = stream as { fd?: unknown; _handle?: { fd?: unknown } | null };
  const fd = inside._handle?.fd ?? inside.fd;
  return typeof fd === "number" && fd >= 0 ? fd : undefined;
}

/** The path of a Unix server that Node was given as a descriptor. Throws without koffi. */
export function boundPath(listener: Server): string | undefined {
  const space = addressSpace();
  if (trySyscall("getsockname", descriptorOf(listener) ?? -1, ...space) < 0) return undefined;
  const address = decodeAddress(...space);
  return typeof address === "string" ? address : undefined;
}

/** Whether the writing end of a pipe still has a reader, if that can be known. */
export function pipeHasReader(fd: number): boolean | undefined {
  if (!nativeAvailable()) return undefined;
  const epoll = syscall("epoll_create1", C.O_CLOEXEC);
  try {
    // With no event asked for, only the error of a missing reader is reported.
    const event = Buffer.alloc(16);
    syscall("epoll_ctl", epoll, C.EPOLL_CTL_ADD, fd, event);
    return syscall("epoll_wait", epoll, event, 1, 0) === 0;
  } finally {
    syscall("close", epoll);
  }
}

/** Whether a TCP socket's peer has received all that the socket was given, if that can be known. */
export function allDelivered(socket: Stream): boolean | undefined {
  const fd = descriptorOf(socket);
  if (fd === undefined || !nativeAvailable()) return undefined;
  const info = Buffer.alloc(NOT_SENT + 4);
  const length = Int32Array.of(info.length);
  if (trySyscall("getsockopt", fd, IPPROTO_TCP, TCP_INFO, info, length) < 0) return undefined;
  if (length[0]! < info.length) return undefined;
  return info.readUInt32LE(UNACKED) + info.readUInt32LE(NOT_SENT) === 0;
}
