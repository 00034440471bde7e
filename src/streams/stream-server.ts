import type { Server as NetServer } from "node:net";
import type { LoopFace } from "../core/scheduling/loop.js";
import { checkDuration, checkFunction } from "../core/support/arguments.js";
import { InvalidStateError, TimeoutError } from "../core/support/errors.js";
import { PRINT } from "../core/support/host.js";
import { operation } from "../core/scopes/operation.js";
import { Lock } from "../sync/lock.js";
import { waitFor } from "../tasks/wait-for.js";
import type { SocketAddress } from "../transports/addresses/address.js";
import {
  type Bind,
  bindTcp,
  bindUnix,
  type Hosts,
  type ServerOptions,
  type UnixServerOptions,
} from "../transports/servers/listen.js";
import type { Server } from "../transports/servers/server.js";
import { serveWith } from "./open.js";
import { limitOf, type ReaderOptions } from "./reader.js";
import { joinHalves, type Stream } from "./stream.js";

/** Serves one connection, as a task. If it is async, the stream is flushed and closed when it ends. */
export type StreamHandler = (stream: Stream) => unknown;

export interface StreamServerOptions extends ReaderOptions {
  /** How long `close` lets handlers finish before it cancels them, in milliseconds. The default is 60,000. */
  shutdownTimeout?: number | undefined;
}

const OWN_OPTIONS = ["limit", "shutdownTimeout"];

/** What the TCP and Unix stream servers share. */
export abstract class BaseStreamServer<A> implements AsyncDisposable {
  readonly #start: () => Promise<Server<A>>;
  readonly #shutdownTimeout: number;
  readonly #binding = new Lock();
  #server: Server<A> | undefined;
  #closed = false;

  /** @internal */
  constructor(call: string, handler: StreamHandler, bind: Bind<A>, options: StreamServerOptions) {
    checkFunction(`${call}: handler`, handler);
    const limit = limitOf(call, options);
    this.#shutdownTimeout = options.shutdownTimeout ?? 60_000;
    checkDuration(`${call}: shutdownTimeout`, this.#shutdownTimeout);
    this.#start = () =>
      serveWith(bind, limit, (reader, writer) => handler(joinHalves(reader, writer)));
  }

  get bound(): boolean {
    return this.addresses.length > 0;
  }

  /** The loop that runs its handlers, once it is bound. */
  get loop(): LoopFace | undefined {
    return this.#server?.loop;
  }

  get serving(): boolean {
    return this.#server?.serving ?? false;
  }

  get addresses(): A[] {
    return this.#server?.addresses ?? [];
  }

  get sockets(): NetServer[] {
    return this.#server?.sockets ?? [];
  }

  /** Takes the address without serving yet. If cancelled, leaves no socket. */
  bind(): Promise<void> {
    return this.#binding.hold(async () => {
      if (!this.#closed) this.#server ??= await this.#start();
      if (!this.#closed) return;
      this.#server?.close();
      throw new InvalidStateError("A server that is closed cannot be bound.");
    });
  }

  /** Binds if need be, and starts to serve. */
  startServing(): Promise<void> {
    return operation(() => this.bind().then(() => this.#server!.startServing()));
  }

  /** Binds if need be, and serves until closed. If cancelled, cancels the handlers and waits for them. */
  serveForever(): Promise<void> {
    return operation(() => this.bind().then(() => this.#server!.serveForever()));
  }

  /** Stops listening, gives the handlers `shutdownTimeout` to finish, and then cancels them. So does a cancel. */
  close(): Promise<void> {
    return this.#end(async (server) => {
      try {
        await waitFor(server.waitClosed(), this.#shutdownTimeout);
      } catch (error) {
        if (!(error instanceof TimeoutError)) throw error;
      }
    });
  }

  /** Stops listening, drops every connection, cancels the handlers and waits for them. */
  abort(): Promise<void> {
    return this.#end((server) => server.abortClients());
  }

  #end(first: (server: Server<A>) => unknown): Promise<void> {
    const server = this.#server;
    this.#closed = true;
    return operation(async () => {
      if (server === undefined) return;
      server.close();
      server.excuseCaller();
      try {
        await first(server);
      } finally {
        await server.stop();
      }
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [PRINT](): string {
    return `<${this.constructor.name} ${this.#server?.describe() ?? "not bound"}${this.serving ? ", serving" : ""}>`;
  }
}

/**
 * A TCP server whose handler gets one Stream, and whose `close` lets handlers finish.
 *
 * @example
 * await new StreamServer(async (stream) => stream.write("hello\n"), "127.0.0.1", 8888).serveForever();
 */
export class StreamServer extends BaseStreamServer<SocketAddress> {
  constructor(
    handler: StreamHandler,
    host?: Hosts,
    port?: number | null,
    options: Omit<ServerOptions, "startServing"> & StreamServerOptions = {},
  ) {
    const call = "new StreamServer()";
    super(
      call,
      handler,
      bindTcp(call, host, port, { ...options, startServing: false }, OWN_OPTIONS),
      options,
    );
  }
}

/** Like {@link StreamServer}, for a Unix socket. */
export class UnixStreamServer extends BaseStreamServer<string> {
  constructor(
    handler: StreamHandler,
    path?: string | null,
    options: Omit<UnixServerOptions, "startServing"> & StreamServerOptions = {},
  ) {
    const call = "new UnixStreamServer()";
    super(
      call,
      handler,
      bindUnix(call, path, { ...options, startServing: false }, OWN_OPTIONS),
      options,
    );
  }
}
