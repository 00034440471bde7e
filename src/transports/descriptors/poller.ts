// Tells when descriptors are ready. They go in one epoll set for each thread, which Node watches.
import type { Socket } from "node:net";
import { node } from "../../core/support/builtins.js";
import { errorCode } from "../../core/support/errors.js";
import { C, syscall, trySyscall } from "./native.js";
import { adopt, closeDescriptor, disown } from "./ownership.js";

export type Direction = "readable" | "writable";

const EVENTS = { readable: C.EPOLLIN, writable: C.EPOLLOUT };
/** The 32-bit words in an `epoll_event`, which only x64 packs. On both, the third is ours to use. */
const WORDS = process.arch === "x64" ? 3 : 4;
const BATCH = 1024;

const callbacks = new Map<number, () => void>();
const keepers = new Set<number>();
let current: { epoll: number; socket: Socket } | undefined;

/**
 * Node has no event for "readable" that does not also read. But when a socket's buffer has no room,
 * libuv reads nothing, reports ENOBUFS and goes on watching, and that serves as the event.
 */
function open(): NonNullable<typeof current> {
  const set = adopt(syscall("epoll_create1", C.O_CLOEXEC));
  try {
    // Node takes only a pipe or a socket, so it is given one, and the set then takes that number.
    const epoll = adopt(syscall("socket", C.AF_UNIX, C.SOCK_STREAM | C.O_CLOEXEC, 0));
    const onread = { buffer: Buffer.alloc(0), callback: () => true };
    const options = { readable: true, writable: false, onread };
    const socket = new node.net.Socket({ ...options, fd: disown(epoll) });
    syscall("dup3", set, epoll, C.O_CLOEXEC);
    const destroy = socket.destroy.bind(socket);
    const events = new Int32Array(WORDS * BATCH);
    socket.destroy = (error) => {
      if (errorCode(error) !== "ENOBUFS") return destroy(error);
      const count = trySyscall("epoll_wait", epoll, events, BATCH, 0);
      for (let index = 0; index < count; index++) callbacks.get(events[index * WORDS + 2]!)?.();
      return socket;
    };
    return { epoll, socket };
  } finally {
    closeDescriptor(set);
  }
}

function rest(): void {
  if (callbacks.size > 0) return;
  current?.socket.unref();
  if (keepers.size > 0) return;
  current?.socket.destroy();
  current = undefined;
}

/** Keeps the set open between the waits of a socket, until {@link stopKeeping}. */
export function keepPoller(fd: number): void {
  keepers.add(fd);
}

export function stopKeeping(fd: number): void {
  if (keepers.delete(fd)) rest();
}

export interface Poll {
  rearm(): void;
  close(): void;
}

/** Calls `onReady` once, and again after each `rearm`. `fd` must stay open until `close`. */
export function poll(fd: number, direction: Direction, onReady: () => void): Poll {
  const { epoll, socket } = (current ??= open());
  const event = Int32Array.of(EVENTS[direction] | C.EPOLLONESHOT, 0, fd, 0);
  try {
    syscall("epoll_ctl", epoll, C.EPOLL_CTL_ADD, fd, event);
    callbacks.set(fd, onReady);
    socket.ref();
  } finally {
    rest();
  }
  let closed = false;
  return {
    rearm: () => closed || syscall("epoll_ctl", epoll, C.EPOLL_CTL_MOD, fd, event),
    close() {
      closed = true;
      trySyscall("epoll_ctl", epoll, C.EPOLL_CTL_DEL, fd, event);
      callbacks.delete(fd);
      rest();
    },
  };
}
