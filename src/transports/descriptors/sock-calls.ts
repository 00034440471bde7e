import { rejected } from "../../core/waits/yieldable.js";
import { constants } from "node:os";
import { badArgument } from "../../core/support/arguments.js";
import { currentScope, scopeStorage } from "../../core/scheduling/current.js";
import { AGAIN, finished, throwCancel, Wait, type WaitKind } from "../../core/waits/wait.js";
import { type AddressLike, hostAndPort, type SocketAddress } from "../addresses/address.js";
import { resolve } from "../addresses/lookup.js";
import { C, errnoError, syscall, trySyscall } from "./native.js";
import { type Direction, keepPoller } from "./poller.js";
import { RawSocket, SOCKET_FLAGS } from "./raw-socket.js";
import { addressSpace, decodeAddress, encodeAddress } from "./sockaddr.js";
import { Watch, watchOn } from "./watch.js";

const { EAGAIN, EINTR, EINPROGRESS, ECONNABORTED } = constants.errno;

interface Call {
  readonly label: string;
  readonly attempt: () => unknown;
  readonly watch: Watch;
}

const READY: WaitKind<unknown, Call> = {
  outside: true,
  describe: ({ label }) => label,
  abandon: (wait) => wait.data.watch.close(),
  take({ data: { attempt, watch } }) {
    let result: unknown;
    try {
      return (result = attempt());
    } finally {
      if (result === AGAIN) watch.rearm();
      else watch.close();
    }
  },
};

export function checkSocket(call: string, sock: unknown): void {
  if (!(sock instanceof RawSocket)) throw badArgument(`${call}(): sock`, "a RawSocket", sock);
}

/**
 * Makes a system call on the caller's own turn, whenever the socket is ready, until it need not wait.
 * The kernel cannot take bytes back, so `race` must be able to cancel the call first: with `defer`
 * even the first attempt waits for a turn.
 */
function whenReady<T>(
  name: string,
  sock: RawSocket,
  direction: Direction,
  attempt: (fd: number) => T | typeof AGAIN,
  defer: boolean,
): Promise<T> {
  const scope = currentScope();
  if (scope.pendingCancel() !== undefined) return throwCancel(scope);
  try {
    const result = defer ? AGAIN : attempt(sock.openFd());
    if (result !== AGAIN) return finished(scope, result);
    const wake = (): void => wait.wake();
    const watch = new Watch(sock.openFd(), direction, { ready: wake, dropped: wake });
    keepPoller(sock.fd);
    const call = {
      label: `${name} on descriptor ${sock.fd}`,
      attempt: () => attempt(sock.openFd()),
      watch,
    };
    const wait = new Wait<unknown, Call>(scope, READY, call);
    return wait.begin() as Promise<T>;
  } catch (error) {
    return rejected(error);
  }
}

function outcome(name: string, result: number): number | typeof AGAIN {
  if (result === -EAGAIN || result === -EINTR) return AGAIN;
  if (result < 0) throw errnoError(name, -result);
  return result;
}

function receive(fd: number, buffer: Uint8Array): number | typeof AGAIN {
  return outcome("recv", trySyscall("recv", fd, buffer, buffer.length, C.MSG_DONTWAIT));
}

export function recvInto(sock: RawSocket, buffer: Uint8Array): Promise<number> {
  return whenReady("sockRecvInto", sock, "readable", (fd) => receive(fd, buffer), true);
}

/** More than this seldom comes at once, whatever was asked for. */
const LARGEST_READ = 2 ** 20;

export function recv(sock: RawSocket, size: number): Promise<Buffer> {
  const attempt = (fd: number): Buffer | typeof AGAIN => {
    const buffer = Buffer.allocUnsafe(Math.min(size, LARGEST_READ));
    const count = receive(fd, buffer);
    return count === AGAIN ? AGAIN : Buffer.copyBytesFrom(buffer, 0, count);
  };
  return whenReady("sockRecv", sock, "readable", attempt, true);
}

export function sendAll(sock: RawSocket, data: Buffer): Promise<void> {
  let rest = data;
  const attempt = (fd: number): void | typeof AGAIN => {
    const sent = outcome(
      "send",
      trySyscall("send", fd, rest, rest.length, C.MSG_DONTWAIT | C.MSG_NOSIGNAL),
    );
    if (sent !== AGAIN) rest = rest.subarray(sent);
    return rest.length > 0 ? AGAIN : undefined;
  };
  // A send that is waiting has bytes which must go first, so a second one is refused.
  return whenReady(
    "sockSendAll",
    sock,
    "writable",
    attempt,
    watchOn(sock.fd, "writable") !== undefined,
  );
}

export function accept(sock: RawSocket): Promise<[RawSocket, SocketAddress | string]> {
  const { root } = currentScope().loop;
  const attempt = (fd: number): [RawSocket, SocketAddress | string] | typeof AGAIN => {
    const space = addressSpace();
    const result = trySyscall("accept4", fd, ...space, SOCKET_FLAGS);
    const accepted = result === -ECONNABORTED ? AGAIN : outcome("accept", result);
    if (accepted === AGAIN) return AGAIN;
    return [
      scopeStorage.run(root, () => new RawSocket(sock.family, accepted)),
      decodeAddress(...space),
    ];
  };
  return whenReady("sockAccept", sock, "readable", attempt, true);
}

export async function connect(sock: RawSocket, address: AddressLike | string): Promise<void> {
  const what = "sockConnect(): address";
  const { family } = sock;
  const target =
    family === "unix"
      ? address
      : (await resolve(...hostAndPort(what, address as AddressLike), { family }))[0]!;
  const bytes = encodeAddress(what, family, target);
  const result = trySyscall("connect", sock.openFd(), bytes, bytes.length);
  if (result === 0) return;
  if (result !== -EINPROGRESS) throw errnoError("connect", -result);
  const check = (fd: number): void => {
    const error = new Int32Array(1);
    syscall("getsockopt", fd, C.SOL_SOCKET, C.SO_ERROR, error, Int32Array.of(4));
    if (error[0] !== 0) throw errnoError("connect", error[0]!);
  };
  await whenReady("sockConnect", sock, "writable", check, true);
}
