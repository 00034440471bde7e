import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { TimeoutError } from "../../core/support/errors.js";
import {
  clearTimeout,
  LONGEST_TIMER,
  noop,
  realNow,
  setTimeout,
  WINDOWS,
} from "../../core/support/host.js";
import type { Loop } from "../../core/scheduling/loop.js";
import { formatAddress, type SocketAddress } from "../addresses/address.js";
import type { ExtraInfo } from "../base-transport.js";
import { type Data, EMPTY } from "../bytes.js";
import { readsDirectly, setReceiver } from "./direct-read.js";
import { allDelivered, descriptorOf } from "./kernel-state.js";
import { endWriting, tlsHasRoom } from "../tls/tls-socket.js";
import { Transport } from "../transport.js";
import { sendJoined } from "../joining/joining.js";

/** What a socket cannot tell of itself. */
export interface Endpoint {
  /** It came from a server, so it is the server's side of TLS. */
  readonly accepted?: boolean;
  /** The name that was dialled, against which a certificate is checked. */
  readonly host?: string;
  readonly path?: string;
}

/** A peer's receive buffer takes this many bytes without its program reading any. */
const LITTLE = 64 * 1024;
/** A closing connection waits this many milliseconds for a silent peer, and at most the second. */
const LINGER_SILENCE = 1000;
const LONGEST_LINGER = 30_000;
/** Input after a close is a download, and no answer, past this many bytes or as many as we wrote. */
const LEAST_DOWNLOAD = 2 ** 20;
/** The kernels at both ends hold less than this of what we wrote. */
const MOST_IN_FLIGHT = 32 * 2 ** 20;

// All sockets share these listeners, which saves an idle connection five closures.
const OWNER = Symbol("transport");
type Owned = Socket & { [OWNER]: SocketTransport };

function onData(this: Owned, chunk: Buffer): void {
  this[OWNER].arrived(chunk);
}

function onEnd(this: Owned): void {
  this[OWNER].receivedEof();
}

function onError(this: Owned, error: Error): void {
  this[OWNER].errored(error);
}

function onClose(this: Owned): void {
  this[OWNER].lost();
}

/** A TCP, Unix or TLS connection. */
export class SocketTransport extends Transport {
  socket: Socket;
  readonly endpoint: Endpoint;
  onLost: ((transport: SocketTransport) => void) | undefined = undefined;
  /** Set while the connection is under TLS. */
  #shutdownTimeout: number | undefined = undefined;
  #shutdownTimer: NodeJS.Timeout | undefined = undefined;
  /** Writes made during a TLS handshake, which must go out encrypted. */
  #held: Data[] | undefined = undefined;
  /** When a close had given the kernel everything, and how many bytes have come since. */
  #lingering: { since: number; dropped: number } | undefined = undefined;
  /** Kept from the start, since a closed socket no longer knows. */
  readonly #peer: SocketAddress | string | undefined;

  constructor(loop: Loop, socket: Socket, endpoint: Endpoint, shutdownTimeout?: number) {
    super(loop);
    this.socket = socket;
    this.endpoint = endpoint;
    const { remoteAddress: address, remoteFamily: family = "", remotePort: port = 0 } = socket;
    this.#peer =
      address !== undefined
        ? { address, family, port }
        : endpoint.accepted
          ? undefined
          : endpoint.path;
    this.attach(socket, shutdownTimeout);
  }

  arrived(chunk: Buffer): void {
    if (this.#lingering === undefined) this.received(chunk);
    else this.#cameLate(chunk.length);
  }

  errored(error: Error): void {
    // What a peer does once it has all our data and our close is no failure of ours.
    const closedAnyway = this.closing && (this.socket.writableFinished || this.#aborted);
    if (!closedAnyway) this.fail(error);
  }

  #written: ((error?: Error | null) => void) | undefined = undefined;

  /** Made on first use, since most connections never wait for a write. */
  get #onWritten(): (error?: Error | null) => void {
    return (this.#written ??= (error) => {
      this.writesDone++;
      // A write that a failure has cut off may say only ECANCELED.
      if (error) this.errored(this.socket.errored ?? error);
      else this.bufferChanged();
    });
  }

  #queue(data: Data): void {
    this.socket.write(data, this.#onWritten);
  }

  #aborted = false;

  /** Starts to use `socket`: the first one, or the TLS socket around it. */
  attach(socket: Socket, shutdownTimeout: number | undefined): void {
    this.socket = socket;
    this.#shutdownTimeout = shutdownTimeout;
    socket.allowHalfOpen = true;
    (socket as Owned)[OWNER] = this;
    socket.on("data", onData).on("end", onEnd).on("error", onError).on("close", onClose);
    setReceiver(socket, this);
    const held = this.#held;
    this.#held = undefined;
    for (const data of held ?? []) this.#queue(data);
    if (held !== undefined) this.bufferChanged();
    if (socket.destroyed)
      this.fail(socket.errored ?? new Error("The socket was closed as it opened."));
    // These events may have passed while the socket waited for its caller's turn.
    if (socket.readableEnded) this.core.schedule({ run: () => (this.receivedEof(), true) });
    if (socket.closed) this.core.schedule({ run: () => (this.lost(), true) });
    else if (this.closing) this.finish();
    else this.setReading(this.reading);
  }

  /** Lets go of the plain socket for a handshake. Only its closing is still watched. */
  detach(unread: Buffer): Socket {
    const { socket } = this;
    sendJoined();
    socket.pause().off("data", onData).off("end", onEnd);
    setReceiver(socket, undefined);
    if (unread.length > 0 && !socket.readableEnded) socket.unshift(unread);
    this.#held = [];
    return socket;
  }

  get shakingHands(): boolean {
    return this.#held !== undefined;
  }

  get secure(): boolean {
    return this.#shutdownTimeout !== undefined || this.shakingHands;
  }

  override get canWriteEof(): boolean {
    // Ending one side of a named pipe ends both, and the answer would be lost.
    return !this.secure && !(WINDOWS && this.endpoint.path !== undefined);
  }

  getWriteBufferSize(): number {
    sendJoined();
    let size = this.socket.writableLength;
    if (this.#held !== undefined) for (const data of this.#held) size += data.length;
    return size;
  }

  override get hasRoom(): boolean {
    return this.shakingHands || tlsHasRoom(this.socket);
  }

  override idleDescriptor(): number | undefined {
    const { socket } = this;
    const idle = !this.secure && socket.writableLength === 0 && readsDirectly(socket);
    return idle ? descriptorOf(socket) : undefined;
  }

  send(data: Data): void {
    const { socket } = this;
    if (this.#held !== undefined) {
      this.#held.push(data);
    } else if (
      socket.writableLength > 0 ||
      data.length > LITTLE ||
      this.#shutdownTimeout !== undefined
    ) {
      this.#queue(data);
    } else {
      // The kernel nearly always takes it all at once, and then a callback would only cost a tick.
      socket.write(data);
      if (socket.errored !== null) return this.fail(socket.errored);
      if (socket.writableLength === 0) return;
      this.#queue(EMPTY);
    }
    this.writesQueued++;
    this.bufferChanged();
  }

  sendEof(): void {
    endWriting(this.socket);
  }

  setReading(on: boolean): void {
    if (this.#held !== undefined) return;
    if (on) this.socket.resume();
    else this.socket.pause();
  }

  finish(): void {
    const { socket } = this;
    if (this.#held !== undefined) return;
    // Input is read and dropped, because closing on unread input resets the connection, and a
    // reset discards what the peer has not read yet.
    socket.resume();
    if (socket.writableFinished) return this.#sent();
    endWriting(socket.once("finish", () => this.#sent()));
    if (this.#shutdownTimeout === undefined || this.#shutdownTimeout > LONGEST_TIMER) return;
    // Node's idle timer counts the progress of a write as activity, so a slow reader loses nothing.
    socket.setTimeout(Math.max(this.#shutdownTimeout, 1), () => {
      if (socket.writableFinished) return;
      this.fail(
        new TimeoutError(`The peer of ${this.describe()} stopped reading before all was sent.`),
      );
    });
  }

  /**
   * The kernel has everything, but would drop what it has not sent if input came after the close.
   * So after much data, and under TLS, the peer gets a while to close its own side.
   */
  #sent(): void {
    const { socket } = this;
    const plain = this.#shutdownTimeout === undefined;
    if (socket.readableEnded || (plain && socket.bytesWritten <= LITTLE))
      return void socket.destroy();
    this.#lingering = { since: realNow(), dropped: 0 };
    if (plain) socket.setTimeout(LINGER_SILENCE, () => socket.destroy());
    const limit = this.#shutdownTimeout ?? LONGEST_LINGER;
    if (limit <= LONGEST_TIMER) this.#shutdownTimer = setTimeout(() => socket.destroy(), limit);
  }

  /** A peer that sends on regardless is cut off, as soon as it has received all that we wrote. */
  #cameLate(count: number): void {
    const { socket } = this;
    const lingering = this.#lingering!;
    const little = socket.bytesWritten <= LITTLE;
    lingering.dropped += count;
    const regardless =
      lingering.dropped > LEAST_DOWNLOAD + Math.min(socket.bytesWritten, MOST_IN_FLIGHT) ||
      (little && realNow() - lingering.since > LINGER_SILENCE);
    if (!regardless) return;
    // What a Unix socket has taken is with its peer already.
    if (this.endpoint.path !== undefined || (allDelivered(socket) ?? little)) this.destroy();
  }

  destroy(): void {
    sendJoined();
    this.#aborted = true;
    this.socket.destroy();
  }

  override lost(): void {
    if (this.state === "closed") return;
    clearTimeout(this.#shutdownTimer);
    this.socket.on("error", noop).destroy();
    super.lost();
    this.onLost?.(this);
  }

  /** The end of a run gives a silent TLS peer only a moment. */
  override closeGracefully(): PromiseLike<unknown> {
    const closed = super.closeGracefully();
    const hurry = (): void => {
      if (this.state === "closed") return;
      clearTimeout(this.#shutdownTimer);
      this.#shutdownTimer = setTimeout(() => this.socket.destroy(), 500);
    };
    if (this.secure && this.socket.writableFinished) hurry();
    else if (this.secure) this.socket.once("finish", hurry);
    return closed;
  }

  extraInfo(name: keyof ExtraInfo): unknown {
    const tls = this.#shutdownTimeout === undefined ? undefined : (this.socket as TLSSocket);
    if (name === "socket") return this.share().socket;
    if (name === "peername") return this.#peer;
    if (name === "sockname") {
      const address = this.socket.address();
      return "port" in address ? address : this.endpoint.accepted ? this.endpoint.path : undefined;
    }
    if (name === "sslObject") return tls;
    if (name === "cipher") return tls?.getCipher();
    const certificate = name === "peercert" ? tls?.getPeerCertificate() : undefined;
    return certificate?.raw && certificate;
  }

  describe(): string {
    return `the connection with ${formatAddress(this.#peer ?? this.endpoint.path)}`;
  }
}
