import { badArgument } from "../core/support/arguments.js";
import {
  chooseLoop,
  chosenLoop,
  createLoop,
  currentLoop,
  faceOf,
} from "../core/scheduling/current.js";
import { Future } from "../core/futures/future.js";
import {
  callAt,
  callLater,
  callSoon,
  type Handle,
  type TimerHandle,
} from "../core/scheduling/handle.js";
import { PRINT } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import { printFailure } from "../core/scheduling/reports.js";
import { provide } from "../core/scheduling/services.js";
import {
  setTaskFactory,
  spawn,
  type Startable,
  type Task,
  type TaskFactory,
  type TaskOptions,
  tasksOf,
} from "../core/futures/task.js";
import * as executors from "../executors/loop-calls.js";
import { setDebug, setSlowTurn } from "../inspect/debug.js";
import * as subprocesses from "../subprocess/loop-calls.js";
import type { Work } from "../tasks/work.js";
import * as descriptors from "../transports/descriptors/loop-calls.js";
import * as network from "../transports/loop-calls.js";
import type { FileHandle } from "node:fs/promises";
import type { AddressLike, SocketAddress } from "../transports/addresses/address.js";
import type { Data } from "../transports/bytes.js";
import type { ConnectOptions, SockOptions } from "../transports/sockets/connect.js";
import type {
  DatagramOptions,
  DatagramProtocol,
  DatagramTransport,
} from "../transports/datagrams/datagram.js";
import type { Hosts, ServerOptions, UnixServerOptions } from "../transports/servers/listen.js";
import type { AddrInfoOptions, NameInfoOptions } from "../transports/addresses/lookup.js";
import type {
  UnixDatagramOptions,
  UnixDatagramProtocol,
  UnixDatagramTransport,
} from "../transports/datagrams/unix-datagram.js";
import type { ReadSource, WriteSink } from "../transports/pipes/pipe-transport.js";
import type { SendFileOptions } from "../transports/sockets/send-file.js";
import type { Server } from "../transports/servers/server.js";
import type { ClientTlsOptions, StartTlsOptions } from "../transports/tls/tls.js";
import type { Protocol, Transport } from "../transports/transport.js";
import type { SpawnOptions } from "../subprocess/options.js";
import type {
  SubprocessProtocol,
  SubprocessTransport,
} from "../subprocess/subprocess-transport.js";
import type { RawSocket } from "../transports/descriptors/raw-socket.js";
import type { Executor } from "../executors/executor.js";
import type { Exposed } from "../executors/expose.js";
import type { Job } from "../executors/job.js";
import * as drive from "./drive.js";
import {
  type ExceptionContext,
  type ExceptionHandler,
  getExceptionHandler,
  setExceptionHandler,
} from "./exception-handler.js";
import { addSignalHandler, removeSignalHandler } from "./signals.js";

/**
 * Runs tasks and callbacks. Get one from `getRunningLoop` or `newEventLoop`. A cancelled call that
 * opens a socket leaves none.
 */
export class EventLoop {
  /** @internal */
  readonly core: Loop;

  /** @internal */
  constructor(core: Loop) {
    this.core = core;
  }

  get running(): boolean {
    return this.core.running;
  }

  get closed(): boolean {
    return this.core.closed;
  }

  /** Whether debug mode is on. */
  get debug(): boolean {
    return this.core.debug;
  }

  set debug(on: boolean) {
    setDebug(this.core, on);
  }

  /** In debug mode, a turn longer than this many milliseconds gets a warning. */
  get slowCallbackDuration(): number {
    return this.core.slowTurn;
  }

  set slowCallbackDuration(ms: number) {
    setSlowTurn(this.core, ms);
  }

  /** Runs the loop until `stop` is called. If that was the default loop, a new one takes its place. */
  runForever(): Promise<void> {
    return drive.runForever(this.core);
  }

  /**
   * Runs the loop until `work` is done, and gives its result. Other tasks stay as they are.
   * @throws {DeadlockError} Node ran out of work first.
   */
  runUntilComplete<T>(work: Work<T>): Promise<T> {
    return drive.runUntilComplete(this.core, work);
  }

  /** Stops the loop once the callbacks that are ready now have run. It can be run again. */
  stop(): void {
    drive.stop(this.core);
  }

  /** Drops the timers and callbacks, cancels what still waits, and destroys what is still open. */
  close(): void {
    drive.close(this.core);
  }

  /** Sets what is called with failures that nobody can be told of. `null` restores the default. */
  setExceptionHandler(handler: ExceptionHandler | null): void {
    setExceptionHandler(this.core, handler);
  }

  getExceptionHandler(): ExceptionHandler | null {
    return getExceptionHandler(this.core);
  }

  /** Prints the message and the error to standard error. */
  defaultExceptionHandler(context: ExceptionContext): void {
    printFailure(context);
  }

  callExceptionHandler(context: ExceptionContext): void {
    this.core.reports.failure(context);
  }

  /** Milliseconds on the loop's monotonic clock. */
  time(): number {
    return this.core.clock.now();
  }

  /** Calls `callback` on a later turn, in no task, after those scheduled before it. */
  callSoon<A extends unknown[]>(callback: (...args: A) => unknown, ...args: A): Handle {
    return callSoon(this.core, callback as () => unknown, args);
  }

  /** Calls `callback` after at least `ms` milliseconds. */
  callLater<A extends unknown[]>(
    ms: number,
    callback: (...args: A) => unknown,
    ...args: A
  ): TimerHandle {
    return callLater(this.core, ms, callback as () => unknown, args);
  }

  /** Calls `callback` once `time()` has reached `when`. Equal times fire in the order set. */
  callAt<A extends unknown[]>(
    when: number,
    callback: (...args: A) => unknown,
    ...args: A
  ): TimerHandle {
    return callAt(this.core, when, callback as () => unknown, args);
  }

  createFuture<T = unknown>(): Future<T> {
    return new Future<T>(this.core);
  }

  /** Starts `work` as a task on this loop. */
  createTask<T>(work: Startable<T>, options?: TaskOptions): Task<T> {
    return spawn(this.core, work, options);
  }

  /** Sets the function that makes this loop's tasks. `null` restores the default. */
  setTaskFactory(factory: TaskFactory | null): void {
    setTaskFactory(this.core, factory);
  }

  getTaskFactory(): TaskFactory | null {
    return (this.core.taskFactory as TaskFactory | undefined) ?? null;
  }

  /**
   * Calls `callback` whenever the process gets `signal`, in place of any earlier handler and of
   * `run`'s own handling. While a loop other than the default one runs, it keeps the process alive.
   * Once the loop has stopped, and until it runs again, the signal acts as if there were no handler.
   */
  addSignalHandler<A extends unknown[]>(
    signal: NodeJS.Signals,
    callback: (...args: A) => unknown,
    ...args: A
  ): void {
    addSignalHandler(this.core, signal, callback as () => unknown, args);
  }

  /** Returns whether there was a handler. */
  removeSignalHandler(signal: NodeJS.Signals): boolean {
    return removeSignalHandler(this.core, signal);
  }

  /** Opens a TCP connection, or takes over a connected socket, for a new protocol. */
  createConnection<P extends Protocol>(
    factory: () => P,
    host: string,
    port: number,
    options?: ConnectOptions,
  ): Promise<[Transport, P]>;
  createConnection<P extends Protocol>(
    factory: () => P,
    options: SockOptions,
  ): Promise<[Transport, P]>;
  createConnection<P extends Protocol>(
    factory: () => P,
    target: string | SockOptions,
    port?: number,
    options?: ConnectOptions,
  ): Promise<[Transport, P]> {
    return network.createConnection(this.core, factory, target, port, options);
  }

  createUnixConnection<P extends Protocol>(
    factory: () => P,
    path: string,
    options?: ClientTlsOptions,
  ): Promise<[Transport, P]>;
  createUnixConnection<P extends Protocol>(
    factory: () => P,
    options: SockOptions,
  ): Promise<[Transport, P]>;
  createUnixConnection<P extends Protocol>(
    factory: () => P,
    path: string | SockOptions,
    options?: ClientTlsOptions,
  ): Promise<[Transport, P]> {
    return network.createUnixConnection(this.core, factory, path, options);
  }

  /** Starts a TCP server that makes a protocol for each connection. */
  createServer(
    factory: () => Protocol,
    host?: Hosts,
    port?: number | null,
    options: ServerOptions = {},
  ): Promise<Server> {
    return network.createServer(this.core, factory, host, port, options);
  }

  createUnixServer(
    factory: () => Protocol,
    path?: string | null,
    options: UnixServerOptions = {},
  ): Promise<Server<string>> {
    return network.createUnixServer(this.core, factory, path, options);
  }

  /** Opens a UDP socket for a new protocol. */
  createDatagramEndpoint<P extends DatagramProtocol>(
    factory: () => P,
    options?: DatagramOptions,
  ): Promise<[DatagramTransport, P]>;
  /** Opens a Unix datagram socket for a new protocol. Needs Linux and koffi. */
  createDatagramEndpoint<P extends UnixDatagramProtocol>(
    factory: () => P,
    options: UnixDatagramOptions,
  ): Promise<[UnixDatagramTransport, P]>;
  createDatagramEndpoint(
    factory: () => object,
    options?: DatagramOptions | UnixDatagramOptions,
  ): Promise<[DatagramTransport | UnixDatagramTransport, object]> {
    return network.createDatagramEndpoint(this.core, factory, options);
  }

  /** Reads from a stream or descriptor, such as `process.stdin`, for a new protocol. */
  connectReadPipe<P extends Protocol>(factory: () => P, pipe: ReadSource): Promise<[Transport, P]> {
    return network.connectReadPipe(this.core, factory, pipe);
  }

  /** Writes to a stream or descriptor, such as `process.stdout`, for a new protocol. */
  connectWritePipe<P extends Protocol>(factory: () => P, pipe: WriteSink): Promise<[Transport, P]> {
    return network.connectWritePipe(this.core, factory, pipe);
  }

  /** Puts a connection under TLS for `protocol`, and gives the same transport. A cancel aborts it. */
  startTls(
    transport: Transport,
    protocol: Protocol,
    options: StartTlsOptions = {},
  ): Promise<Transport> {
    return network.startTls(this.core, transport, protocol, options);
  }

  /**
   * Sends a file, or part of one, and gives the number of bytes. Meanwhile any other write throws
   * `InvalidStateError`, and a close makes this fail with `EPIPE`.
   *
   * If cancelled, some may have been sent.
   */
  sendFile(
    transport: Transport,
    file: string | URL | FileHandle,
    options: SendFileOptions = {},
  ): Promise<number> {
    return network.sendFile(this.core, transport, file, options);
  }

  /** Looks up the addresses of `host`, as the system does. `null` stands for this machine. */
  getAddrInfo(host: string | null, port = 0, options?: AddrInfoOptions): Promise<SocketAddress[]> {
    return network.getAddrInfo(this.core, host, port, options);
  }

  /** Looks up the host name and service name of an address. */
  getNameInfo(
    address: AddressLike,
    options?: NameInfoOptions,
  ): Promise<{ hostname: string; service: string }> {
    return network.getNameInfo(this.core, address, options);
  }

  /** Starts a child for a new protocol. Here its three streams are pipes by default. */
  subprocessExec<P extends SubprocessProtocol>(
    factory: () => P,
    program: string | URL,
    args: Iterable<string> = [],
    options: SpawnOptions = {},
  ): Promise<[SubprocessTransport, P]> {
    return subprocesses.subprocessExec(this.core, factory, program, args, options);
  }

  /** Like `subprocessExec`, through the shell. */
  subprocessShell<P extends SubprocessProtocol>(
    factory: () => P,
    command: string,
    options: SpawnOptions = {},
  ): Promise<[SubprocessTransport, P]> {
    return subprocesses.subprocessShell(this.core, factory, command, options);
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
    return descriptors.addReader(this.core, fd, callback, ...args);
  }

  /** Like `addReader`, for when it can be written. */
  addWriter<A extends unknown[]>(
    fd: number | RawSocket,
    callback: (...args: A) => unknown,
    ...args: A
  ): void {
    return descriptors.addWriter(this.core, fd, callback, ...args);
  }

  /** Returns whether there was a callback. */
  removeReader(fd: number | RawSocket): boolean {
    return descriptors.removeReader(fd);
  }

  /** Returns whether there was a callback. */
  removeWriter(fd: number | RawSocket): boolean {
    return descriptors.removeWriter(fd);
  }

  /** Receives 1 to `size` bytes, or none at the end. If cancelled, receives nothing. */
  sockRecv(sock: RawSocket, size: number): Promise<Buffer> {
    return descriptors.sockRecv(sock, size);
  }

  /** Receives into `buffer`, and gives the count, which is 0 at the end. If cancelled, receives nothing. */
  sockRecvInto(sock: RawSocket, buffer: Uint8Array): Promise<number> {
    return descriptors.sockRecvInto(sock, buffer);
  }

  /** Sends all of `data`. If cancelled, some of it may have been sent. */
  sockSendAll(sock: RawSocket, data: Data): Promise<void> {
    return descriptors.sockSendAll(sock, data);
  }

  /** Connects to `[host, port]`, or to a path. If cancelled, the attempt goes on until `sock` is closed. */
  sockConnect(sock: RawSocket, address: AddressLike | string): Promise<void> {
    return descriptors.sockConnect(this.core, sock, address);
  }

  /** Accepts a connection, and gives it with its peer's address. If cancelled, accepts nothing. */
  sockAccept(sock: RawSocket): Promise<[RawSocket, SocketAddress | string]> {
    return descriptors.sockAccept(sock);
  }

  /** Submits a job to `executor`, or with `null` to the loop's default pool of threads. */
  runInExecutor<A extends unknown[], R>(
    executor: Executor | null,
    job: Job<A, R>,
    ...args: A
  ): Future<Awaited<R>> {
    return executors.runInExecutor(this.core, executor, job, ...args);
  }

  /** Sets what `toThread` and `runInExecutor(null, …)` use. */
  setDefaultExecutor(executor: Executor): void {
    return executors.setDefaultExecutor(this.core, executor);
  }

  /**
   * Shuts the default executor down, and waits for its jobs. Later jobs for it are refused. After
   * `timeout` it warns and returns, and the jobs go on.
   */
  shutdownDefaultExecutor(options?: { timeout?: number | null | undefined }): Promise<void> {
    return executors.shutdownDefaultExecutor(this.core, options);
  }

  /** Gives a handle through which workers can run `fn` on this loop. See `asyncio-ts/worker`. */
  expose<F extends (...args: never[]) => unknown>(fn: F): Exposed<F> {
    return executors.expose(this.core, fn);
  }

  /** @internal */
  [PRINT](): string {
    const state = this.closed ? "closed" : this.running ? "running" : "stopped";
    return `<EventLoop ${state} tasks=${tasksOf(this.core).length}>`;
  }
}

declare module "../core/scheduling/loop.js" {
  interface LoopFace extends EventLoop {}
}

provide({ createFace: (loop) => new EventLoop(loop) });

/** The loop of the running task or callback, or else the default loop. */
export function getRunningLoop(): EventLoop {
  return faceOf(currentLoop());
}

/** Like `getRunningLoop`, but the loop given to `setEventLoop` stands in for the default loop. */
export function getEventLoop(): EventLoop {
  return faceOf(chosenLoop() ?? currentLoop());
}

/** Makes a loop that runs only within `runUntilComplete` and `runForever`. Close it when done. */
export function newEventLoop(): EventLoop {
  const loop = createLoop();
  loop.pause();
  return faceOf(loop);
}

/**
 * Sets what `getEventLoop` gives outside other loops. Outside a task, `gather`, `ensureFuture`, `shield`,
 * `wait` and `new Future` then use it too. `null` restores the default loop.
 */
export function setEventLoop(loop: EventLoop | null): void {
  if (loop !== null && !(loop instanceof EventLoop)) {
    throw badArgument("setEventLoop(): loop", "an EventLoop or null", loop);
  }
  chooseLoop(loop?.core);
}
