import { checkInteger } from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import { InvalidStateError } from "../../core/support/errors.js";
import { systemError } from "../bytes.js";
import { ownedByNode } from "./libuv.js";
import { C, requireNative, syscall, trySyscall } from "./native.js";
import { adopt, closeDescriptor } from "./ownership.js";
import { type Direction, type Poll, poll } from "./poller.js";

/** The watches on one descriptor, and what must be restored when the last has gone. */
interface Watched {
  readonly identity: string;
  readonly wasBlocking: boolean;
  readable?: Watch | undefined;
  writable?: Watch | undefined;
}

const watched = new Map<number, Watched>();

function identityOf(fd: number): string {
  const { dev, ino } = node.fs.fstatSync(fd);
  return `${dev}:${ino}`;
}

/** Gives what it was before. */
function setNonBlocking(fd: number, on: boolean): boolean {
  const flags = syscall("fcntl", fd, C.F_GETFL);
  const was = (flags & C.O_NONBLOCK) !== 0;
  if (was !== on) syscall("fcntl", fd, C.F_SETFL, "int", flags ^ C.O_NONBLOCK);
  return was;
}

/** Refuses a descriptor that is closed, cannot be polled or belongs to Node. */
export function checkDescriptor(call: string, fd: number): void {
  requireNative();
  checkInteger(`${call}: fd`, fd, 0, 2 ** 31 - 1);
  if (trySyscall("fcntl", fd, C.F_GETFL) < 0)
    throw systemError("EBADF", `${call}: descriptor ${fd} is not open.`);
  const epoll = adopt(syscall("epoll_create1", C.O_CLOEXEC));
  const pollable = trySyscall("epoll_ctl", epoll, C.EPOLL_CTL_ADD, fd, Buffer.alloc(16)) === 0;
  closeDescriptor(epoll);
  if (!pollable) {
    throw systemError(
      "EPERM",
      `${call}: descriptor ${fd} cannot be polled. Pipes, terminals and sockets can; files cannot.`,
    );
  }
  if (ownedByNode(fd)) {
    throw systemError(
      "EEXIST",
      `${call}: Node already watches descriptor ${fd}. Use its stream instead.`,
    );
  }
}

export function watchOn(fd: number, direction: Direction): Watch | undefined {
  return watched.get(fd)?.[direction];
}

/** For a descriptor that is being closed or handed on: ends its watches, and tells their owners. */
export function dropWatches(fd: number): void {
  for (const direction of ["readable", "writable"] as const) watchOn(fd, direction)?.drop();
}

export interface WatchOwner {
  ready(): void;
  /** The descriptor has gone, and the watch is closed. */
  dropped(): void;
}

/**
 * Waits for one descriptor to be ready. It polls a duplicate, because the user may close the
 * descriptor first, and nothing could then take it out of the epoll set.
 */
export class Watch {
  readonly owner: WatchOwner;
  readonly #fd: number;
  readonly #direction: Direction;
  readonly #duplicate: number;
  readonly #entry: Watched;
  readonly #poll: Poll;

  constructor(fd: number, direction: Direction, owner: WatchOwner) {
    const identity = identityOf(fd);
    if (watched.get(fd)?.identity !== identity) dropWatches(fd);
    if (watchOn(fd, direction) !== undefined) {
      throw new InvalidStateError(
        `Something is already waiting for descriptor ${fd} to be ${direction}.`,
      );
    }
    this.owner = owner;
    this.#fd = fd;
    this.#direction = direction;
    this.#duplicate = adopt(syscall("fcntl", fd, C.F_DUPFD_CLOEXEC, "int", 3));
    try {
      this.#poll = poll(this.#duplicate, direction, () => owner.ready());
    } catch (error) {
      closeDescriptor(this.#duplicate);
      throw error;
    }
    this.#entry = watched.get(fd) ?? { identity, wasBlocking: !setNonBlocking(fd, true) };
    this.#entry[direction] = this;
    watched.set(fd, this.#entry);
  }

  /** Asks for one more call of `ready`. */
  rearm(): void {
    this.#poll.rearm();
  }

  close(): void {
    const entry = this.#entry;
    if (entry[this.#direction] !== this) return;
    entry[this.#direction] = undefined;
    this.#poll.close();
    if (entry.readable === undefined && entry.writable === undefined) {
      watched.delete(this.#fd);
      // Leaving it non-blocking would surprise whoever shares a terminal or a pipe.
      if (entry.wasBlocking) setNonBlocking(this.#duplicate, false);
    }
    closeDescriptor(this.#duplicate);
  }

  drop(): void {
    this.close();
    this.owner.dropped();
  }

  /** False once the descriptor has been closed, even if its number is in use again. */
  get valid(): boolean {
    return (
      trySyscall("fcntl", this.#fd, C.F_GETFL) >= 0 && identityOf(this.#fd) === this.#entry.identity
    );
  }
}
