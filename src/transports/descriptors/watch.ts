import { checkInteger } from "../../core/arguments.js";
import { node } from "../../core/builtins.js";
import { InvalidStateError } from "../../core/errors.js";
import { systemError } from "../bytes.js";
import { C, ownedByNode, poll, requireNative, syscall, trySyscall } from "./native.js";

export type Direction = "readable" | "writable";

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

/** Refuses a descriptor that is closed, cannot be polled or belongs to Node. */
export function checkDescriptor(call: string, fd: number): void {
  requireNative();
  checkInteger(`${call}: fd`, fd, 0, 2 ** 31 - 1);
  if (trySyscall("fcntl", fd, C.F_GETFL) < 0)
    throw systemError("EBADF", `${call}: descriptor ${fd} is not open.`);
  const epoll = syscall("epoll_create1", C.O_CLOEXEC);
  const pollable = trySyscall("epoll_ctl", epoll, C.EPOLL_CTL_ADD, fd, Buffer.alloc(16)) === 0;
  node.fs.closeSync(epoll);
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
 * Waits for one descriptor to be ready. It polls a duplicate, because libuv aborts the process when
 * a descriptor that it polls is closed behind its back.
 */
export class Watch {
  readonly owner: WatchOwner;
  readonly #fd: number;
  readonly #direction: Direction;
  readonly #duplicate: number;
  readonly #entry: Watched;
  readonly #poll: ReturnType<typeof poll>;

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
    this.#duplicate = syscall("fcntl", fd, C.F_DUPFD_CLOEXEC, "int", 3);
    this.#entry = watched.get(fd) ?? {
      identity,
      wasBlocking: (syscall("fcntl", fd, C.F_GETFL) & C.O_NONBLOCK) === 0,
    };
    this.#entry[direction] = this;
    watched.set(fd, this.#entry);
    this.#poll = poll(this.#duplicate, direction, () => owner.ready());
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
      // libuv made it non-blocking, which would surprise whoever shares a terminal or a pipe.
      const flags = syscall("fcntl", this.#duplicate, C.F_GETFL);
      if (entry.wasBlocking)
        syscall("fcntl", this.#duplicate, C.F_SETFL, "int", flags & ~C.O_NONBLOCK);
    }
    node.fs.closeSync(this.#duplicate);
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
