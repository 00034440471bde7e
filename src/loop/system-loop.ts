import { badArgument, checkFunction, checkInteger } from "../core/arguments.js";
import { Handle } from "../core/handle.js";
import {
  type Command,
  execCommand,
  PIPE,
  shellCommand,
  type SpawnOptions,
} from "../subprocess/options.js";
import { spawnChild } from "../subprocess/spawn.js";
import {
  type SubprocessProtocol,
  SubprocessTransport,
} from "../subprocess/subprocess-transport.js";
import type { AddressLike, SocketAddress } from "../transports/address.js";
import { checkData, type Data, toBuffer } from "../transports/bytes.js";
import { removeCallback, setCallback } from "../transports/descriptors/callbacks.js";
import type { Direction } from "../transports/descriptors/poller.js";
import { RawSocket } from "../transports/descriptors/raw-socket.js";
import {
  accept,
  checkSocket,
  connect,
  recv,
  recvInto,
  sendAll,
} from "../transports/descriptors/sock-calls.js";
import { checkDescriptor } from "../transports/descriptors/watch.js";
import { NetworkEventLoop } from "./network-loop.js";

const fdOf = (target: number | RawSocket): number =>
  target instanceof RawSocket ? target.fd : target;

/** The child processes, descriptors and raw sockets of an `EventLoop`. */
export abstract class SystemEventLoop extends NetworkEventLoop {
  /** Starts a child for a new protocol. Here its three streams are pipes by default. */
  subprocessExec<P extends SubprocessProtocol>(
    factory: () => P,
    program: string,
    args: Iterable<string> = [],
    options: SpawnOptions = {},
  ): Promise<[SubprocessTransport, P]> {
    return this.#subprocess(
      "subprocessExec",
      factory,
      execCommand("subprocessExec()", program, args, options),
    );
  }

  /** Like `subprocessExec`, through the shell. */
  subprocessShell<P extends SubprocessProtocol>(
    factory: () => P,
    command: string,
    options: SpawnOptions = {},
  ): Promise<[SubprocessTransport, P]> {
    return this.#subprocess(
      "subprocessShell",
      factory,
      shellCommand("subprocessShell()", command, options),
    );
  }

  #subprocess<P extends SubprocessProtocol>(
    method: string,
    factory: () => P,
    command: Command,
  ): Promise<[SubprocessTransport, P]> {
    checkFunction(`${method}(): factory`, factory);
    const { stdin = PIPE, stdout = PIPE, stderr = PIPE } = command.options;
    return this.perform(method, () =>
      spawnChild(
        { ...command, options: { ...command.options, stdin, stdout, stderr } },
        (child): [SubprocessTransport, P] => {
          const transport = new SubprocessTransport(child);
          return [transport, transport.connect(factory)];
        },
      ),
    );
  }

  /**
   * Calls `callback` whenever a pipe, terminal or socket can be read, in place of any earlier one.
   * The descriptor is non-blocking until the callback is removed.
   */
  addReader<A extends unknown[]>(
    fd: number | RawSocket,
    callback: (...args: A) => unknown,
    ...args: A
  ): void {
    this.#watch("addReader", fd, "readable", callback as () => unknown, args);
  }

  /** Like `addReader`, for when it can be written. */
  addWriter<A extends unknown[]>(
    fd: number | RawSocket,
    callback: (...args: A) => unknown,
    ...args: A
  ): void {
    this.#watch("addWriter", fd, "writable", callback as () => unknown, args);
  }

  #watch(
    method: string,
    target: number | RawSocket,
    direction: Direction,
    callback: () => unknown,
    args: unknown[],
  ): void {
    this.checkCallback(method, callback);
    if (!(target instanceof RawSocket)) checkDescriptor(`${method}()`, target);
    setCallback(
      target instanceof RawSocket ? target.openFd() : target,
      direction,
      new Handle(this.core, callback, args),
    );
  }

  /** Returns whether there was a callback. */
  removeReader(fd: number | RawSocket): boolean {
    return removeCallback(fdOf(fd), "readable");
  }

  /** Returns whether there was a callback. */
  removeWriter(fd: number | RawSocket): boolean {
    return removeCallback(fdOf(fd), "writable");
  }

  /** Receives 1 to `size` bytes, or none at the end. If cancelled, receives nothing. */
  sockRecv(sock: RawSocket, size: number): Promise<Buffer> {
    checkSocket("sockRecv", sock);
    checkInteger("sockRecv(): size", size, 1);
    return recv(sock, size);
  }

  /** Receives into `buffer`, and gives the count, which is 0 at the end. If cancelled, receives nothing. */
  sockRecvInto(sock: RawSocket, buffer: Uint8Array): Promise<number> {
    checkSocket("sockRecvInto", sock);
    if (!(buffer instanceof Uint8Array) || buffer.length === 0) {
      throw badArgument(
        "sockRecvInto(): buffer",
        "a Buffer or Uint8Array that is not empty",
        buffer,
      );
    }
    return recvInto(sock, buffer);
  }

  /** Sends all of `data`. If cancelled, some of it may have been sent. */
  sockSendAll(sock: RawSocket, data: Data): Promise<void> {
    checkSocket("sockSendAll", sock);
    checkData("sockSendAll(): data", data);
    return sendAll(sock, toBuffer(data));
  }

  /** Connects to `[host, port]`, or to a path. If cancelled, the attempt goes on until `sock` is closed. */
  sockConnect(sock: RawSocket, address: AddressLike | string): Promise<void> {
    checkSocket("sockConnect", sock);
    return this.perform("sockConnect", () => connect(sock, address));
  }

  /** Accepts a connection, and gives it with its peer's address. If cancelled, accepts nothing. */
  sockAccept(sock: RawSocket): Promise<[RawSocket, SocketAddress | string]> {
    checkSocket("sockAccept", sock);
    return accept(sock);
  }
}
