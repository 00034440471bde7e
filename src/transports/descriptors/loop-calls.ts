// What the methods of `EventLoop` of the same names do. Their doc comments are there.
import { checkCallback, Handle } from "../../core/scheduling/handle.js";
import type { Loop } from "../../core/scheduling/loop.js";
import { perform } from "../../core/scopes/operation.js";
import { badArgument, checkInteger } from "../../core/support/arguments.js";
import type { AddressLike, SocketAddress } from "../addresses/address.js";
import { checkData, type Data, toBuffer } from "../bytes.js";
import { removeCallback, setCallback } from "./callbacks.js";
import type { Direction } from "./poller.js";
import { RawSocket } from "./raw-socket.js";
import { accept, checkSocket, connect, recv, recvInto, sendAll } from "./sock-calls.js";
import { checkDescriptor } from "./watch.js";
import { isBytes } from "../../core/support/realms.js";

const fdOf = (target: number | RawSocket): number =>
  target instanceof RawSocket ? target.fd : target;

export function addReader<A extends unknown[]>(
  loop: Loop,
  fd: number | RawSocket,
  callback: (...args: A) => unknown,
  ...args: A
): void {
  watch(loop, "addReader", fd, "readable", callback as () => unknown, args);
}

export function addWriter<A extends unknown[]>(
  loop: Loop,
  fd: number | RawSocket,
  callback: (...args: A) => unknown,
  ...args: A
): void {
  watch(loop, "addWriter", fd, "writable", callback as () => unknown, args);
}

function watch(
  loop: Loop,
  method: string,
  target: number | RawSocket,
  direction: Direction,
  callback: () => unknown,
  args: unknown[],
): void {
  checkCallback(loop, method, callback);
  if (!(target instanceof RawSocket)) checkDescriptor(`${method}()`, target);
  setCallback(
    target instanceof RawSocket ? target.openFd() : target,
    direction,
    new Handle(loop, callback, args),
  );
}

export function removeReader(fd: number | RawSocket): boolean {
  return removeCallback(fdOf(fd), "readable");
}

export function removeWriter(fd: number | RawSocket): boolean {
  return removeCallback(fdOf(fd), "writable");
}

export function sockRecv(sock: RawSocket, size: number): Promise<Buffer> {
  checkSocket("sockRecv", sock);
  checkInteger("sockRecv(): size", size, 1);
  return recv(sock, size);
}

export function sockRecvInto(sock: RawSocket, buffer: Uint8Array): Promise<number> {
  checkSocket("sockRecvInto", sock);
  if (!isBytes(buffer) || buffer.length === 0) {
    throw badArgument("sockRecvInto(): buffer", "a Buffer or Uint8Array that is not empty", buffer);
  }
  return recvInto(sock, buffer);
}

export function sockSendAll(sock: RawSocket, data: Data): Promise<void> {
  checkSocket("sockSendAll", sock);
  checkData("sockSendAll(): data", data);
  return sendAll(sock, toBuffer(data));
}

export function sockConnect(
  loop: Loop,
  sock: RawSocket,
  address: AddressLike | string,
): Promise<void> {
  checkSocket("sockConnect", sock);
  return perform(loop, "sockConnect", () => connect(sock, address));
}

export function sockAccept(sock: RawSocket): Promise<[RawSocket, SocketAddress | string]> {
  checkSocket("sockAccept", sock);
  return accept(sock);
}
