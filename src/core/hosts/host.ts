// All that the portable code asks of the place where it runs. Each host is a module with these exports.
// The code imports them from `support/host.ts`, which the build points at one host.

/** One value that follows the running code across `await`. */
export interface Storage<T> {
  getStore(): T | undefined;
  run<R, A extends unknown[]>(value: T, fn: (...args: A) => R, ...args: A): R;
  /** Sets it for the rest of the running code. Only where `HAS_ENTER_WITH`. */
  enterWith(value: T): void;
}

/** The values of every storage, as they were when this was made. */
export interface Snapshot {
  /** Afterwards the caller has its own values again, even if `fn` has called `enterWith`. */
  runInAsyncScope<R>(fn: (...args: unknown[]) => R, self?: unknown, ...args: unknown[]): R;
}

export interface Channel {
  readonly hasSubscribers: boolean;
  publish(message: unknown): void;
}

/** What a host that serves several requests at once sees of a loop. */
export interface Guest {
  /** Something waits on the loop. */
  readonly occupied: boolean;
}

/** Where timers and I/O belong to one request, so does each loop. */
export interface Requests {
  /** Ties a new loop to the running request. `endTurn(pump)` then calls `pump` only in that one. */
  admit(guest: Guest, pump: () => void): void;
  /** The running request's loop for code outside every task, if it is known. */
  recall(): Guest | undefined;
  /** Makes `guest` that loop. */
  remember(guest: Guest): void;
}

export type ExitEvent = "exit" | "beforeExit";

/** `Timer` is whatever the host's `setTimeout` returns. */
export interface Host<Timer> {
  RUNTIME: string;
  /** Node, Bun or Deno: there is a process, with signals, files and sockets. */
  HAS_PROCESS: boolean;

  // The context.
  AsyncLocalStorage: new <T>() => Storage<T>;
  AsyncResource: {
    new (type: string): Snapshot;
    bind(fn: () => void): () => void;
  };
  HAS_ENTER_WITH: boolean;

  // Turns.
  /** Called from a microtask. Calls `pump` once the microtask queue is empty, however long it grows. */
  endTurn(pump: () => void): void;
  /** Calls back after the host's own timers, input and I/O have had a turn. */
  setImmediate(callback: () => void): unknown;
  queueMicrotask(callback: () => void): void;
  requests: Requests | undefined;

  // Time.
  /** Milliseconds on a monotonic clock. */
  realNow(): number;
  setTimeout(callback: () => void, ms: number): Timer;
  clearTimeout(timer: Timer | undefined): void;
  setInterval(callback: () => void, ms: number): Timer;
  clearInterval(timer: Timer | undefined): void;
  /** Says whether `timer` keeps the program from ending. */
  keepAlive(timer: Timer, on: boolean): void;

  // The program.
  /** Whether SIGINT and SIGTERM come to this thread. */
  getsSignals(): boolean;
  onExit(event: ExitEvent, listener: () => void): void;
  offExit(event: ExitEvent, listener: () => void): void;
  warn(code: string, message: string): void;
  standardError(): { write(text: string): unknown };
  channel(name: string): Channel;
  /** Keeps unhandled rejections that are `hidden` from all listeners. A `harmless` one ends nothing. */
  hideRejections(
    hidden: (reason: unknown) => boolean,
    harmless: (reason: unknown) => boolean,
  ): void;
  /** Calls these around each promise reaction, if the host can. Returns a function that stops. */
  watchReactions(before: () => void, after: () => void): () => void;

  // Signals and streams.
  /** Prepares one of our signals for other code, which may add any number of listeners. */
  shareSignal(signal: AbortSignal): void;
  /** Whether `signal`, which has been shared, has a listener for `abort`. */
  hasAbortListener(signal: AbortSignal): boolean;
  /** Whether `stream` has neither closed nor failed, or undefined if the host cannot tell. */
  isReadable(stream: ReadableStream): boolean | undefined;
  /** Tells the host's own `fetch` from a mock. */
  isOwnFetch(send: Function): boolean;

  // Values.
  /** The globals that the host's own errors come from. */
  mainRealm: { Error: ErrorConstructor };
  types: Record<
    "isDate" | "isNativeError" | "isPromise" | "isProxy" | "isUint8Array",
    (value: unknown) => boolean
  >;
  /** A value as text. `brief` asks for one short line. */
  inspect(value: unknown, brief?: boolean): string;
}
