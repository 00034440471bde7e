// Node has no Unix datagram sockets, so these are made and driven by system calls.
import { constants } from "node:os";
import { currentLoop } from "../../core/scheduling/current.js";
import type { Loop } from "../../core/scheduling/loop.js";
import { badArgument, checkOptions } from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import { errorCode } from "../../core/support/errors.js";
import { clearTimeout, noop, setTimeout } from "../../core/support/host.js";
import { waitOutside } from "../../core/waits/outside.js";
import { checkUnixPath, formatAddress } from "../addresses/address.js";
import { type BaseProtocol, BaseTransport } from "../base-transport.js";
import { checkData, type Data, EMPTY } from "../bytes.js";
import { C, errnoError, trySyscall } from "../descriptors/native.js";
import { openSocket } from "../descriptors/open-socket.js";
import { adopt, closeDescriptor } from "../descriptors/ownership.js";
import { addressSpace, decodeAddress, encodeAddress } from "../descriptors/sockaddr.js";
import { Watch } from "../descriptors/watch.js";
import { claimFile } from "../servers/socket-file.js";

/** The callbacks for a Unix datagram endpoint. All are optional. */
export interface UnixDatagramProtocol extends BaseProtocol<UnixDatagramTransport> {
  /** `from` is `undefined` if the sender has no path, and so cannot be answered. */
  datagramReceived?(data: Buffer, from: string | undefined): unknown;
  /** A send or a receive failed. The endpoint stays open. */
  errorReceived?(error: Error): unknown;
}

export interface UnixDatagramOptions {
  family: "unix";
  /** The path to receive at. Without one, the endpoint can only send. */
  localAddr?: string | undefined;
  /** The path of the one peer to talk to. */
  remoteAddr?: string | undefined;
}

interface Paths {
  sockname: string;
  peername: string;
}

const { EAGAIN } = constants.errno;
/** How many datagrams are received before other work gets a turn. */
const BATCH = 32;
/** The longest pause, in milliseconds, before a receiver that was full is tried again. */
const LONGEST_RETRY = 64;

/** A Unix datagram endpoint. Nothing is dropped: what a receiver has no room for is buffered. */
export class UnixDatagramTransport extends BaseTransport<UnixDatagramProtocol, Paths> {
  readonly #fd: number;
  readonly #paths: Partial<Record<keyof Paths, string | undefined>>;
  readonly #reading: Watch;
  readonly #removeFile: () => void;
  /** A Set, since it gives up its first entry without moving the rest. */
  readonly #unsent = new Set<{ bytes: Buffer; to: Buffer | null }>();
  #unsentBytes = 0;
  #stopWaiting: (() => void) | undefined = undefined;
  #retry = 1;
  #destroyed = false;
  #onLost: () => void = noop;

  /** @internal */
  constructor(loop: Loop, fd: number, { localAddr, remoteAddr }: UnixDatagramOptions) {
    const reading = new Watch(fd, "readable", { ready: () => this.#receive(), dropped: noop });
    super(loop);
    this.#fd = fd;
    this.#reading = reading;
    this.#paths = { sockname: localAddr, peername: remoteAddr };
    this.#removeFile = localAddr === undefined ? noop : claimFile(localAddr).remove;
  }

  /** Sends one datagram. `to` is needed unless the endpoint has a `remoteAddr`. */
  sendTo(data: Data, to?: string): void {
    checkData("sendTo(): data", data);
    const peer = this.#paths.peername;
    if (peer !== undefined && to !== undefined && to !== peer)
      throw badArgument("sendTo(): to", `left out, or the remoteAddr ${peer}`, to);
    const address = peer === undefined ? encodeAddress("sendTo(): to", "unix", to!) : null;
    if (this.closing) return;
    const bytes = Buffer.from(data);
    this.#unsent.add({ bytes, to: address });
    this.#unsentBytes += bytes.length;
    if (this.#stopWaiting === undefined) this.#send();
    else this.bufferChanged();
  }

  #send(): void {
    this.#stopWaiting?.();
    this.#stopWaiting = undefined;
    for (const datagram of this.#unsent) {
      const { bytes, to } = datagram;
      const result = trySyscall(
        "sendto",
        this.#fd,
        bytes,
        bytes.length,
        C.MSG_NOSIGNAL,
        to,
        to?.length ?? 0,
      );
      if (result === -EAGAIN) {
        this.#waitForRoom();
        break;
      }
      this.#retry = 1;
      this.#unsent.delete(datagram);
      this.#unsentBytes -= bytes.length;
      if (result < 0) this.#report(errnoError("sendto", -result));
    }
    this.bufferChanged();
    if (this.closing) this.finish();
  }

  /** On a later turn, so that a protocol which answers an error with a send does not recurse. */
  #report(error: Error): void {
    this.core.schedule({ run: () => (this.call("errorReceived", error), true) });
  }

  #waitForRoom(): void {
    if (this.#paths.peername === undefined) {
      // The kernel tells of room at a receiver only if the socket is connected to it.
      const timer = setTimeout(() => this.#send(), this.#retry);
      this.#retry = Math.min(2 * this.#retry, LONGEST_RETRY);
      this.#stopWaiting = () => clearTimeout(timer);
      return;
    }
    try {
      const watch = new Watch(this.#fd, "writable", { ready: () => this.#send(), dropped: noop });
      this.#stopWaiting = () => watch.close();
    } catch (error) {
      this.fail(error as Error);
    }
  }

  #receive(): void {
    for (let count = 0; count < BATCH && !this.closing; count++) {
      const size = trySyscall("recv", this.#fd, EMPTY, 0, C.MSG_PEEK | C.MSG_TRUNC);
      if (size === -EAGAIN) break;
      const data = Buffer.allocUnsafe(Math.max(size, 0));
      const from = addressSpace();
      const result = size < 0 ? size : trySyscall("recvfrom", this.#fd, data, size, 0, ...from);
      if (result < 0) this.call("errorReceived", errnoError("recvfrom", -result));
      else
        this.call("datagramReceived", data, from[1][0]! > 2 ? decodeAddress(...from) : undefined);
    }
    if (!this.closing) this.#reading.rearm();
  }

  getWriteBufferSize(): number {
    return this.#unsentBytes;
  }

  /** @internal */
  finish(): void {
    if (this.#unsent.size === 0) this.destroy();
  }

  /** @internal */
  destroy(): void {
    if (this.#destroyed) return;
    this.#destroyed = true;
    this.state = "closing";
    this.#stopWaiting?.();
    this.#unsent.clear();
    this.#unsentBytes = 0;
    this.#reading.close();
    this.#removeFile();
    closeDescriptor(this.#fd);
    this.core.schedule({ run: () => (this.lost(), this.#onLost(), true) });
  }

  /** @internal */
  closeGracefully(): PromiseLike<unknown> {
    return waitOutside<void>(`close of ${this.describe()}`, (closed) => {
      this.#onLost = closed;
      this.close();
      return undefined;
    });
  }

  /** @internal */
  extraInfo(name: keyof Paths): unknown {
    return this.#paths[name];
  }

  /** @internal */
  describe(): string {
    return `the datagram endpoint on ${formatAddress(this.#paths.sockname)}`;
  }
}

/** Removes a socket file that nothing is bound to. A live socket, or any other file, stays. */
function removeIfStale(path: string): void {
  if (path.startsWith("\0") || !node.fs.lstatSync(path, { throwIfNoEntry: false })?.isSocket())
    return;
  try {
    closeDescriptor(openSocket({ family: "unix", datagram: true, connect: path }));
  } catch (error) {
    if (errorCode(error) === "ECONNREFUSED") node.fs.rmSync(path, { force: true });
  }
}

export function openUnixDatagram(options: UnixDatagramOptions): UnixDatagramTransport {
  const call = "createDatagramEndpoint()";
  checkOptions(call, options, ["family", "localAddr", "remoteAddr"]);
  const { localAddr: bind, remoteAddr: connect } = options;
  if (connect !== undefined) checkUnixPath(`${call}: remoteAddr`, connect);
  if (bind !== undefined) {
    checkUnixPath(`${call}: localAddr`, bind);
    removeIfStale(bind);
  }
  const fd = adopt(openSocket({ family: "unix", datagram: true, bind, connect }));
  try {
    return new UnixDatagramTransport(currentLoop(), fd, options);
  } catch (error) {
    closeDescriptor(fd);
    throw error;
  }
}
