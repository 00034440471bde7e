import { checkInteger, outOfRange } from "../../core/support/arguments.js";
import { currentLoop } from "../../core/scheduling/current.js";
import { PRINT } from "../../core/support/host.js";
import type { AddressLike, SocketAddress } from "../addresses/address.js";
import { systemError } from "../bytes.js";
import { C, syscall } from "./native.js";
import { adopt, closeDescriptor, disown } from "./ownership.js";
import { stopKeeping } from "./poller.js";
import { addressSpace, decodeAddress, DOMAINS, encodeAddress, type RawFamily } from "./sockaddr.js";
import { dropWatches } from "./watch.js";

export const SOCKET_FLAGS = C.O_NONBLOCK | C.O_CLOEXEC;

/**
 * A non-blocking stream socket that Node does not watch, for the loop's `sock…` calls. Its `run`
 * closes it if nothing else has.
 */
export class RawSocket implements Disposable {
  readonly family: RawFamily;
  /** @internal */
  readonly advice = "Call close() in a finally block, or declare it with using.";
  readonly #loop = currentLoop();
  #fd: number;

  constructor(family?: RawFamily);
  /** @internal */
  constructor(family: RawFamily, fd: number);
  constructor(family: RawFamily = 4, fd?: number) {
    if (family !== 4 && family !== 6 && family !== "unix") {
      throw outOfRange("new RawSocket(): family", '4, 6 or "unix"', family);
    }
    this.family = family;
    this.#fd = adopt(fd ?? syscall("socket", DOMAINS[family], C.SOCK_STREAM | SOCKET_FLAGS, 0));
    this.#loop.own(this);
  }

  /** The descriptor, or -1 once it is closed or has been handed on. */
  get fd(): number {
    return this.#fd;
  }

  /** The local address, or path. */
  get address(): SocketAddress | string {
    const space = addressSpace();
    syscall("getsockname", this.openFd(), ...space);
    return decodeAddress(...space);
  }

  /** Binds to `[ip, port]`, or to a path. Port 0 takes any free port. */
  bind(address: AddressLike | string): void {
    const bytes = encodeAddress("bind(): address", this.family, address);
    syscall("setsockopt", this.openFd(), C.SOL_SOCKET, C.SO_REUSEADDR, Int32Array.of(1), 4);
    syscall("bind", this.#fd, bytes, bytes.length);
  }

  listen(backlog = 511): void {
    checkInteger("listen(): backlog", backlog, 0, 2 ** 31 - 1);
    syscall("listen", this.openFd(), backlog);
  }

  /** Closes it. Calls that are waiting on it throw `EBADF`. A second close does nothing. */
  close(): void {
    if (this.#fd >= 0) closeDescriptor(this.detach());
  }

  /** Gives up the descriptor without closing it. The caller then owns it. */
  detach(): number {
    const fd = this.openFd();
    this.#fd = -1;
    this.#loop.resources.delete(this);
    dropWatches(fd);
    stopKeeping(fd);
    return disown(fd);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** @internal */
  openFd(): number {
    if (this.#fd < 0)
      throw systemError("EBADF", "The RawSocket is closed, or has passed to a stream or server.");
    return this.#fd;
  }

  /** @internal */
  destroy(): void {
    this.close();
  }

  /** @internal */
  closeGracefully(): PromiseLike<unknown> {
    return Promise.resolve(this.close());
  }

  /** @internal */
  describe(): string {
    return `the RawSocket with descriptor ${this.#fd}`;
  }

  /** @internal */
  [PRINT](): string {
    return `<RawSocket family=${this.family} ${this.#fd < 0 ? "closed" : `fd=${this.#fd}`}>`;
  }
}

/** Two Unix sockets that are connected to each other. */
export function socketPair(): [RawSocket, RawSocket] {
  const fds = new Int32Array(2);
  syscall("socketpair", C.AF_UNIX, C.SOCK_STREAM | SOCKET_FLAGS, 0, fds);
  fds.forEach(adopt);
  return [new RawSocket("unix", fds[0]!), new RawSocket("unix", fds[1]!)];
}
