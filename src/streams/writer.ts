import { yieldable } from "../core/waits/yieldable.js";
import type { Writable } from "node:stream";
import { badArgument } from "../core/support/arguments.js";
import { node } from "../core/support/builtins.js";
import { currentLoop, currentScope, scopeStorage } from "../core/scheduling/current.js";
import { TimeoutError } from "../core/support/errors.js";
import { PRINT } from "../core/support/host.js";
import { operation } from "../core/scopes/operation.js";
import type { Scope } from "../core/scopes/scope.js";
import { nextTurn } from "../core/waits/wait.js";
import { timeout } from "../tasks/timeout.js";
import type { ExtraInfo } from "../transports/base-transport.js";
import { type Data, EMPTY } from "../transports/bytes.js";
import { type WriteSink, writeTo } from "../transports/pipes/pipe-transport.js";
import { type StartTlsOptions, upgrade } from "../transports/tls/tls.js";
import { LAST_FLUSH, Transport } from "../transports/transport.js";
import type { StreamReader } from "./reader.js";

const DONE = Promise.resolve();

/** Waits only if it is awaited, so a result that is ignored leaves no wait and no rejection. */
function whenAwaited(wait: () => Promise<void>): PromiseLike<void> {
  return yieldable<PromiseLike<void>>({
    // oxlint-disable-next-line unicorn/no-thenable
    then: (onFulfilled, onRejected) => wait().then(onFulfilled, onRejected),
  });
}

/**
 * Writes bytes, and strings as UTF-8. A write takes effect at once, so cancelling a wait never takes
 * data back. A write that fails is thrown from the next `drain`, `flush` or `waitClosed`.
 */
export class StreamWriter implements AsyncDisposable {
  readonly transport: Transport;
  readonly #reader: StreamReader | undefined;

  /** `reader` is the other half of the connection, which `startTls` needs. */
  constructor(transport: Transport, reader?: StreamReader) {
    if (!(transport instanceof Transport))
      throw badArgument("new StreamWriter(): transport", "a Transport", transport);
    this.transport = transport;
    this.#reader = reader;
  }

  /** Writes to a Node or web stream, with backpressure. Closing ends it, unless it is standard output or error. */
  static from(sink: WriteSink): StreamWriter {
    return new StreamWriter(writeTo(currentLoop(), "StreamWriter.from(): sink", sink));
  }

  get closing(): boolean {
    return this.transport.closing;
  }

  get canWriteEof(): boolean {
    return this.transport.canWriteEof;
  }

  /** Writes `data` now. Awaiting the result waits while the buffer is full. Leave bytes unchanged until they are flushed. */
  write(data: Data): PromiseLike<void> {
    this.transport.write(data);
    return this.#drainIfAwaited();
  }

  /** Writes the pieces as one, with nothing between them. Awaiting the result waits while the buffer is full. */
  writeLines(pieces: Iterable<Data>): PromiseLike<void> {
    this.transport.writeLines(pieces);
    return this.#drainIfAwaited();
  }

  #drainIfAwaited(): PromiseLike<void> {
    // With room in the buffer this is no drain, which would send each joined write by itself.
    const scope = currentScope();
    if (!this.transport.drained || scope.pendingCancel() !== undefined)
      return whenAwaited(() => this.drain());
    return scope.loop.spend()
      ? whenAwaited(() => nextTurn(currentScope(), undefined))
      : yieldable(DONE);
  }

  /**
   * Waits until the kernel has all that was written, or has no room for more and the write buffer is
   * below its limit. Any number of tasks may do so at once.
   */
  drain(): Promise<void> {
    return this.transport.until("drain");
  }

  /** Waits until the kernel has all that was written. */
  flush(): Promise<void> {
    return this.transport.until("flush");
  }

  /** Closes the sending half once the buffer is sent. Reading goes on. */
  writeEof(): void {
    this.transport.writeEof();
  }

  /** Sends what is buffered and closes. Awaiting the result also waits until it is closed. */
  close(): PromiseLike<void> {
    this.transport.close();
    return whenAwaited(() => this.waitClosed());
  }

  /** Waits until the connection is closed. If cancelled, the closing goes on. */
  waitClosed(): Promise<void> {
    return this.transport.until("close");
  }

  /** Closes at once, and drops what is buffered. */
  abort(): void {
    this.transport.abort();
  }

  /**
   * Puts the connection under TLS. Bytes that were received and not read go to the handshake, so
   * plaintext can never pass for encrypted data.
   *
   * If it is cancelled or fails, the connection is aborted.
   */
  startTls(options: StartTlsOptions = {}): Promise<void> {
    return operation(() =>
      upgrade(this.transport, options, () => this.#reader?.inbox.takeAll() ?? EMPTY),
    );
  }

  /** Gives `fallback` for what does not apply to this connection. */
  getExtraInfo<K extends keyof ExtraInfo>(name: K): ExtraInfo[K] | undefined;
  getExtraInfo<K extends keyof ExtraInfo, D>(name: K, fallback: D): ExtraInfo[K] | D;
  getExtraInfo(name: keyof ExtraInfo, fallback?: unknown): unknown {
    return this.transport.getExtraInfo(name, fallback);
  }

  /** Gives a Node stream that writes here. Ending it closes this writer, and destroying it aborts. */
  toWritable(): Writable {
    const { root } = currentLoop();
    const report = (wait: () => PromiseLike<void>, done: (error?: Error) => void): void => {
      void scopeStorage.run(root, () => wait().then(() => done(), done));
    };
    return new node.stream.Writable({
      write: (chunk: Buffer, _, done) =>
        report(async () => {
          this.transport.write(chunk);
          await this.flush();
        }, done),
      final: (done) => report(() => this.close(), done),
      destroy: (error, done) => {
        this.abort();
        done(error);
      },
    });
  }

  /** Closes and waits. After a cancel, a peer that does not read gets 3 s, and is then cut off. */
  async [Symbol.asyncDispose](): Promise<void> {
    let scope: Scope | undefined = currentScope();
    while (scope !== undefined && scope.cancels === 0) scope = scope.parent;
    this.transport.close();
    try {
      await timeout(scope === undefined ? null : LAST_FLUSH, () => this.waitClosed());
    } catch (error) {
      this.abort();
      if (error === this.transport.failure || !(error instanceof TimeoutError)) throw error;
    }
  }

  /** @internal */
  [PRINT](): string {
    const { transport } = this;
    return `<${this.constructor.name} ${transport.describe()}, ${transport.state}, buffered=${transport.getWriteBufferSize()}>`;
  }
}
