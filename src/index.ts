import "./loop/services.js";

export { ContextVar } from "./core/futures/context-var.js";
export {
  coroutine,
  type Coroutine,
  type CoroutineState,
  getCoroutineState,
  isCoroutine,
  isCoroutineFunction,
} from "./core/futures/coroutine.js";
export type { DiscardOptions } from "./core/scopes/discard.js";
export {
  CancelledError,
  DeadlockError,
  InvalidStateError,
  rethrowIfCancelled,
  TimeoutError,
} from "./core/support/errors.js";
export { type ErrorCondition, ExceptionGroup } from "./core/support/exception-group.js";
export { Future, isFuture, type ReadonlyFuture } from "./core/futures/future.js";
export type { PrintStackOptions, StackFrame, StackOptions } from "./core/scheduling/services.js";
export type { Handle, TimerHandle } from "./core/scheduling/handle.js";
export {
  allTasks,
  createTask,
  currentTask,
  type Startable,
  Task,
  type TaskFactory,
  type TaskOptions,
} from "./core/futures/task.js";

export { all } from "./tasks/all.js";
export { allSettled } from "./tasks/all-settled.js";
export { any } from "./tasks/any.js";
export { asCompleted, type Completions } from "./tasks/as-completed.js";
export { gather, type GatherOptions } from "./tasks/gather.js";
export { taskGroup, type TaskGroup, type TaskGroupOptions } from "./tasks/group.js";
export { map, type MapOptions } from "./tasks/map.js";
export { race } from "./tasks/race.js";
export { retry, type RetryOptions } from "./tasks/retry.js";
export { shield } from "./tasks/shield.js";
export { singleFlight, type SingleFlightOptions } from "./tasks/single-flight.js";
export { sleep } from "./tasks/sleep.js";
export type { Deadline, TimeoutOptions } from "./tasks/deadline.js";
export { timeLeft, timeout, timeoutAt } from "./tasks/timeout.js";
export {
  ALL_COMPLETED,
  FIRST_COMPLETED,
  FIRST_EXCEPTION,
  wait,
  type WaitOptions,
  type WaitResult,
} from "./tasks/wait.js";
export { waitFor } from "./tasks/wait-for.js";
export { ensureFuture, type Work } from "./tasks/work.js";

export {
  currentSignal,
  interruptible,
  outsideTask,
  throwIfCancelled,
  withSignal,
} from "./foreign/bridges.js";
export { bindScope } from "./foreign/bind-scope.js";
export { fetch } from "./foreign/fetch/fetch.js";
export { uninterruptible } from "./foreign/uninterruptible.js";

export { Barrier, BrokenBarrierError } from "./sync/barrier.js";
export { Condition } from "./sync/condition.js";
export { Event } from "./sync/event.js";
export { keyed } from "./sync/keyed.js";
export { Lock } from "./sync/lock.js";
export { LifoQueue, PriorityQueue } from "./sync/ordered-queues.js";
export type { Permit } from "./sync/permit.js";
export { Queue, QueueEmpty, QueueFull, QueueShutDown } from "./sync/queue.js";
export { RateLimiter, type RateLimiterOptions } from "./sync/rate-limiter.js";
export { BoundedSemaphore, Semaphore } from "./sync/semaphore.js";

export type { AddressLike, Family, SocketAddress } from "./transports/addresses/address.js";
export type { BaseProtocol, ExtraInfo } from "./transports/base-transport.js";
export type { Data } from "./transports/bytes.js";
export type { ConnectOptions, SockOptions } from "./transports/sockets/connect.js";
export type {
  DatagramInfo,
  DatagramOptions,
  DatagramProtocol,
  DatagramTransport,
} from "./transports/datagrams/datagram.js";
export type { ServerOptions, UnixServerOptions } from "./transports/servers/listen.js";
export type { AddrInfoOptions, NameInfoOptions } from "./transports/addresses/lookup.js";
export type { ReadSource, WriteSink } from "./transports/pipes/pipe-transport.js";
export type { SendFileOptions } from "./transports/sockets/send-file.js";
export { Server } from "./transports/servers/server.js";
export type { ClientTlsOptions, StartTlsOptions } from "./transports/tls/tls.js";
export type { Protocol, Transport } from "./transports/transport.js";
export type {
  UnixDatagramOptions,
  UnixDatagramProtocol,
  UnixDatagramTransport,
} from "./transports/datagrams/unix-datagram.js";

export { IncompleteReadError, LimitOverrunError } from "./streams/errors.js";
export {
  openConnection,
  openUnixConnection,
  startServer,
  startUnixServer,
  type ReaderAndWriter,
} from "./streams/open.js";
export { type ConnectionHandler, StreamReaderProtocol } from "./streams/protocol.js";
export { type ReaderOptions, StreamReader } from "./streams/reader.js";
export {
  connect,
  connectReadPipe,
  connectUnix,
  connectWritePipe,
  Stream,
  StreamMode,
} from "./streams/stream.js";
export {
  type StreamHandler,
  StreamServer,
  type StreamServerOptions,
  UnixStreamServer,
} from "./streams/stream-server.js";
export type { LinesOptions } from "./streams/text-lines.js";
export { StreamWriter } from "./streams/writer.js";

export { RawSocket, socketPair } from "./transports/descriptors/raw-socket.js";
export type { RawFamily } from "./transports/descriptors/sockaddr.js";

export {
  DEVNULL,
  PIPE,
  shellQuote,
  type SpawnOptions,
  type Stdio,
  STDOUT,
} from "./subprocess/options.js";
export {
  type CommunicateOptions,
  createSubprocessExec,
  createSubprocessShell,
  Process,
  type ProcessOptions,
} from "./subprocess/process.js";
export {
  CalledProcessError,
  type ProcessResult,
  runProcess,
  type RunProcessOptions,
} from "./subprocess/run-process.js";
export type { SubprocessProtocol, SubprocessTransport } from "./subprocess/subprocess-transport.js";

export { toThread } from "./executors/default-executor.js";
export { BrokenExecutorError, type Executor, type ShutdownOptions } from "./executors/executor.js";
export type { Exposed, ExposedHandle } from "./executors/expose.js";
export { type Job, remote, type RemoteJob, transfer } from "./executors/job.js";
export { type PoolOptions, ProcessPoolExecutor, ThreadPoolExecutor } from "./executors/pool.js";

export { formatTaskTree } from "./inspect/format.js";
export { captureTaskTree, type TaskInfo, type TaskTree, type WaitInfo } from "./inspect/tree.js";

export type { ExceptionContext, ExceptionHandler } from "./loop/exception-handler.js";
export {
  type EventLoop,
  getEventLoop,
  getRunningLoop,
  newEventLoop,
  setEventLoop,
} from "./loop/event-loop.js";
export { run, type RunOptions } from "./loop/run.js";

export { assertLoader } from "./tooling/assert-loader.js";

export { serveHttp, type ServeHttpOptions } from "./foreign/http/serve.js";
export { taskHandler, type TaskHandlerOptions } from "./foreign/http/handler.js";
export { adaptDriver, type Driver } from "./drivers/adapt.js";
export type { DriverHooks, Statement } from "./drivers/driver.js";
export type { Items, Source } from "./tasks/items.js";
export { batch, type BatchOptions } from "./items/batch.js";
export { Broadcast, type BroadcastOptions } from "./items/broadcast.js";
export { interval } from "./items/interval.js";
export { iterate, type IterateOptions } from "./items/iterate.js";
export { merge } from "./items/merge.js";
