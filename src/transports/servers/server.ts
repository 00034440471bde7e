import { AsyncResource } from "node:async_hooks";
import type { Server as NetServer, Socket } from "node:net";
import { currentLoop, currentScope, faceOf, scopeStorage } from "../../core/scheduling/current.js";
import type { LoopFace } from "../../core/scheduling/loop.js";
import { cancelledError, InvalidStateError } from "../../core/support/errors.js";
import type { ReadonlyFuture } from "../../core/futures/future.js";
import { noop, PRINT } from "../../core/support/host.js";
import { operation } from "../../core/scopes/operation.js";
import { currentTask, tasksOf } from "../../core/futures/task.js";
import { Timer } from "../../core/scheduling/timers.js";
import { checkpoint, type WaitKind } from "../../core/waits/wait.js";
import { WaitQueue } from "../../core/waits/wait-queue.js";
import { formatAddress, type SocketAddress } from "../addresses/address.js";
import { acceptDirect } from "../sockets/direct-read.js";
import { closerOf } from "./socket-file.js";
import { type Endpoint, SocketTransport } from "../sockets/socket-transport.js";
import type { Tls } from "../tls/tls.js";
import { LAST_FLUSH } from "../transport.js";

/** Takes a new connection. It may give a task, which the server then cancels when it is stopped. */
export type Serve = (transport: SocketTransport) => ReadonlyFuture<unknown> | undefined;

export interface ServerSettings {
  readonly backlog: number;
  readonly maxConnections: number;
  readonly keepAlive: boolean;
  readonly cleanupSocket: boolean;
}

const CHANGE: WaitKind<void, string> = { describe: (what) => what, take: noop, outside: true };
const CLEANUP: WaitKind<void, string> = { ...CHANGE, cleanup: true };

/** Listens for connections. `A` is the type of its addresses: a path for a Unix server. */
export class Server<A = SocketAddress> implements AsyncDisposable {
  readonly #loop = currentLoop();
  /** Connections are served in the async context of the server's creator, but in no task. */
  readonly #context = scopeStorage.run(this.#loop.root, () => new AsyncResource("asyncio.Server"));
  readonly #serve: Serve;
  readonly #tls: Tls | undefined;
  readonly #settings: ServerSettings;
  /** Each with its address. */
  readonly #listeners = new Map<NetServer, A>();
  readonly #closers: (() => void)[] = [];
  #state: "bound" | "serving" | "closed" = "bound";
  #forever = false;
  /** Sockets that are not connections yet, held back or shaking hands, and how to drop each. */
  readonly #arriving = new Map<Socket, { endpoint: Endpoint; drop(): void }>();
  readonly #clients = new Set<SocketTransport>();
  readonly #handlers = new Map<ReadonlyFuture<unknown>, SocketTransport>();
  readonly #waiters = new WaitQueue();

  /** @internal */
  constructor(serve: Serve, tls: Tls | undefined, settings: ServerSettings) {
    this.#serve = serve;
    this.#tls = tls;
    this.#settings = settings;
    this.#loop.resources.add(this);
  }

  /** The loop that runs its handlers. */
  get loop(): LoopFace {
    return faceOf(this.#loop);
  }

  /** Where it listens. Empty once it is closed. */
  get addresses(): A[] {
    return [...this.#listeners].map(
      ([listener, address]) => (listener.address() as A | null) ?? address,
    );
  }

  /** Node's servers underneath, one for each address. */
  get sockets(): NetServer[] {
    return [...this.#listeners.keys()];
  }

  get serving(): boolean {
    return this.#state === "serving";
  }

  /** Starts to serve, if `startServing: false` held that back. */
  startServing(): Promise<void> {
    this.beginServing();
    return checkpoint(currentScope(), undefined);
  }

  /**
   * Serves until `close` is called and the last connection has ended.
   *
   * If cancelled, stops listening, cancels the handlers, and waits for them and their connections.
   */
  serveForever(): Promise<void> {
    if (this.#forever) throw new InvalidStateError("serveForever() is running already.");
    this.beginServing();
    this.#forever = true;
    return operation(async () => {
      try {
        await this.waitClosed();
      } catch (cancel) {
        await this.stop();
        throw cancel;
      } finally {
        this.#forever = false;
      }
    });
  }

  /** Stops listening. Connections that are open stay open. */
  close(): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    for (const close of this.#closers.splice(0)) close();
    this.#listeners.clear();
    for (const arrival of this.#arriving.values()) arrival.drop();
    this.#arriving.clear();
    this.#loop.resources.delete(this);
    this.#waiters.wakeAll();
  }

  /** Waits until the server is closed and its connections have ended. If cancelled, changes nothing. */
  waitClosed(): Promise<void> {
    return operation(async () => {
      await checkpoint(currentScope(), undefined);
      while (this.#state !== "closed" || this.#clients.size + this.#handlers.size > 0) {
        await this.#waiters.park(currentScope(), CHANGE, `the end of ${this.describe()}`);
      }
    });
  }

  /** Closes every connection, after sending what it has buffered. */
  closeClients(): void {
    for (const client of this.#clients) client.close();
  }

  /** Closes every connection at once. */
  abortClients(): void {
    for (const client of this.#clients) client.abort();
  }

  /** Stops as a cancelled `serveForever` does. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /** @internal Cancels the handlers and closes the connections. A cancel hurries it, and is thrown last. */
  async stop(): Promise<void> {
    this.close();
    this.excuseCaller();
    let cancel: unknown;
    const waitUntilNone = async (left: { size: number }, hurry: () => void): Promise<void> => {
      while (left.size > 0) {
        await this.#waiters
          .park(currentScope(), CLEANUP, "the connections of a server to end")
          .catch((error: unknown) => {
            cancel = error;
            hurry();
          });
      }
    };
    const cancelHandlers = (): void => {
      const error = cancelledError("The server is stopping");
      for (const handler of this.#handlers.keys()) handler.cancelWith(error);
    };
    cancelHandlers();
    await waitUntilNone(this.#handlers, cancelHandlers);
    this.closeClients();
    const timer = new Timer(
      this.#loop.clock.now() + LAST_FLUSH,
      () => (this.abortClients(), false),
      undefined,
    );
    this.#loop.addTimer(timer);
    await waitUntilNone(this.#clients, () => this.abortClients());
    this.#loop.cancelTimer(timer);
    if (cancel !== undefined) throw cancel;
  }

  /** @internal A handler that stops its own server cannot be waited for. It closes its connection as it ends. */
  excuseCaller(): void {
    let task = currentTask();
    const tasks = new Map(tasksOf(this.#loop).map((each) => [each.id, each]));
    while (task !== undefined && !this.#handlers.has(task)) task = tasks.get(task.parentId ?? 0);
    if (task === undefined) return;
    this.#clientLost(this.#handlers.get(task)!);
    this.futureDone(task);
  }

  /** @internal `path` is for a listener that cannot tell its own. A second way to a path is not listed. */
  adopt(listener: NetServer, path?: string): void {
    if (this.#state === "closed") return void listener.close();
    const address = path ?? listener.address();
    const endpoint: Endpoint =
      typeof address === "string" ? { accepted: true, path: address } : { accepted: true };
    if (!this.addresses.includes(path as A)) this.#listeners.set(listener, address as A);
    this.#closers.push(closerOf(listener, address, this.#settings.cleanupSocket));
    listener.on("connection", (socket) =>
      this.#context.runInAsyncScope(() => this.#arrived(socket, endpoint)),
    );
    listener.on("error", (exception) => {
      this.#loop.reports.failure({ message: `Accepting failed on ${this.describe()}`, exception });
    });
  }

  /** @internal */
  beginServing(): void {
    if (this.#state === "closed")
      throw new InvalidStateError("A server that is closed cannot serve.");
    if (this.#state === "serving") return;
    this.#state = "serving";
    const held = [...this.#arriving];
    this.#arriving.clear();
    for (const [socket, { endpoint }] of held)
      this.#context.runInAsyncScope(() => this.#arrived(socket, endpoint));
  }

  #arrived(socket: Socket, endpoint: Endpoint): void {
    const { maxConnections, backlog, keepAlive } = this.#settings;
    const limit = this.serving ? maxConnections : backlog;
    if (socket.destroyed || this.#arriving.size + this.#clients.size >= limit)
      return void socket.destroy();
    socket.allowHalfOpen = true;
    if (keepAlive) socket.setKeepAlive(true);
    if (this.serving && this.#tls === undefined)
      return this.#connected(acceptDirect(socket), endpoint);
    const arrival = { endpoint, drop: (): unknown => socket.destroy() };
    this.#arriving.set(socket.on("error", noop), arrival);
    if (!this.serving) return;
    // A failed handshake is the client's doing, and anyone can cause one, so it is not reported.
    const giveUp = this.#tls!.begin(
      socket,
      (secure) => {
        this.#arriving.delete(socket);
        this.#context.runInAsyncScope(() => this.#connected(secure, endpoint));
      },
      () => this.#arriving.delete(socket),
    );
    arrival.drop = giveUp;
  }

  #connected(socket: Socket, endpoint: Endpoint): void {
    const transport = new SocketTransport(this.#loop, socket, endpoint, this.#tls?.shutdownTimeout);
    this.#clients.add(transport);
    transport.onLost = this.#clientLost;
    try {
      const handler = this.#serve(transport);
      if (handler === undefined) return;
      this.#handlers.set(handler, transport);
      handler.watch(this);
    } catch (exception) {
      this.#loop.reports.failure({
        message: `Setting up ${transport.describe()} failed`,
        exception,
        transport,
      });
      transport.abort();
    }
  }

  readonly #clientLost = (transport: SocketTransport): void => {
    this.#clients.delete(transport);
    if (this.#state === "closed" && this.#clients.size === 0) this.#waiters.wakeAll();
  };

  /** @internal */
  futureDone(handler: ReadonlyFuture<unknown>): void {
    this.#handlers.delete(handler);
    if (this.#state === "closed" && this.#handlers.size === 0) this.#waiters.wakeAll();
  }

  /** @internal */
  describe(): string {
    const places = (this.addresses as (SocketAddress | string)[]).map(formatAddress);
    return places.length === 0 ? "a closed server" : `the server on ${places.join(" and ")}`;
  }

  /** @internal */
  stopAccepting(): void {
    this.close();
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
  [PRINT](): string {
    return `<Server ${this.describe()}, ${this.#state}, connections=${this.#clients.size}>`;
  }
}
