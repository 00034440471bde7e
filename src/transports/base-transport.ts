import type { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import type { CipherNameAndProtocol, PeerCertificate, TLSSocket } from "node:tls";
import { checkInteger, checkOptions } from "../core/support/arguments.js";
import { PRINT } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import type { SocketAddress } from "./addresses/address.js";
import { InfoLink } from "./extra-info.js";

/** The callbacks that every protocol may have. They run in no task. */
export interface BaseProtocol<T> {
  connectionMade?(transport: T): unknown;
  /** The last call. `error` is `undefined` after a close, an abort or an orderly end. */
  connectionLost?(error: Error | undefined): unknown;
  /** The write buffer has grown past its high limit. */
  pauseWriting?(): unknown;
  /** The write buffer has drained to its low limit. */
  resumeWriting?(): unknown;
}

/** What `getExtraInfo` knows. A transport gives `undefined` for what does not apply to it. */
export interface ExtraInfo {
  /** The other end: an address, or the path of a Unix socket. */
  peername: SocketAddress | string;
  sockname: SocketAddress | string;
  socket: Socket;
  pipe: Readable | Writable;
  sslObject: TLSSocket;
  peercert: PeerCertificate;
  cipher: CipherNameAndProtocol;
}

const HIGH = 64 * 1024;

/** A connection's write limits, and its life up to `connectionLost`. */
export abstract class BaseTransport<
  P extends BaseProtocol<never>,
  I extends object = ExtraInfo,
> extends InfoLink<P, I> {
  /** @internal */
  state: "open" | "closing" | "closed" = "open";
  /** @internal Why the connection was lost, if by a failure. */
  failure: Error | undefined = undefined;
  /** @internal */
  writingPaused = false;
  #high = HIGH;
  #low = HIGH / 4;

  /** @internal */
  constructor(loop: Loop) {
    super(loop);
    loop.own(this);
  }

  /** True once it is closing or closed. */
  get closing(): boolean {
    return this.state !== "open";
  }

  /** Stops reading, sends what is buffered, and closes. */
  close(): void {
    if (this.state !== "open") return;
    this.state = "closing";
    this.finish();
  }

  /** Closes at once. What is buffered is dropped. */
  abort(): void {
    if (this.state === "closed") return;
    this.state = "closing";
    this.destroy();
  }

  /** The bytes that have been written and that the kernel does not have yet. */
  abstract getWriteBufferSize(): number;

  /** @internal */
  get highLimit(): number {
    return this.#high;
  }

  getWriteBufferLimits(): { low: number; high: number } {
    return { low: this.#low, high: this.#high };
  }

  /** Sets when writing is paused and resumed. `high` is 64 KiB at first, and `low` a quarter of it. */
  setWriteBufferLimits(limits: { high?: number | undefined; low?: number | undefined } = {}): void {
    checkOptions("setWriteBufferLimits()", limits, ["high", "low"]);
    const { high = limits.low === undefined ? HIGH : 4 * limits.low, low = Math.floor(high / 4) } =
      limits;
    checkInteger("setWriteBufferLimits(): high", high, 0);
    checkInteger("setWriteBufferLimits(): low", low, 0, high);
    this.#high = high;
    this.#low = low;
    this.bufferChanged();
  }

  /** @internal Sends what is buffered, and leads to `lost`. */
  abstract finish(): void;
  /** @internal Leads to `lost`, though never within this call. */
  abstract destroy(): void;
  /** @internal */
  abstract closeGracefully(): PromiseLike<unknown>;

  /** @internal */
  get advice(): string | undefined {
    return this.closing
      ? undefined
      : "Call close() in a finally block, or declare it with await using.";
  }

  /** @internal */
  fail(error: Error): void {
    if (this.state !== "closed") this.failure ??= error;
    this.abort();
  }

  /** @internal */
  bufferChanged(): void {
    const size = this.getWriteBufferSize();
    if (this.state === "closed" || (this.writingPaused ? size > this.#low : size <= this.#high))
      return;
    this.writingPaused = !this.writingPaused;
    this.call(this.writingPaused ? "pauseWriting" : "resumeWriting");
  }

  /** @internal */
  lost(): void {
    if (this.state === "closed") return;
    this.state = "closed";
    this.core.resources.delete(this);
    this.call("connectionLost", this.failure);
  }

  /** @internal */
  [PRINT](): string {
    return `<Transport ${this.describe()}, ${this.state}, buffered=${this.getWriteBufferSize()}>`;
  }
}
