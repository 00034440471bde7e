import { checkDuration, checkFunction, checkTime } from "../core/arguments.js";
import { currentScope, isDefaultLoop, scopeStorage } from "../core/current.js";
import { InvalidStateError } from "../core/errors.js";
import { Future, type ReadonlyFuture } from "../core/future.js";
import { later } from "../core/later.js";
import { Handle, TimerHandle } from "../core/handle.js";
import { holdProcess, PRINT } from "../core/host.js";
import { operation } from "../core/operation.js";
import { type Failure, printFailure } from "../core/reports.js";
import type { Loop, LoopFace } from "../core/scope.js";
import {
  spawn,
  type Startable,
  type Task,
  type TaskFactory,
  type TaskOptions,
  tasksOf,
} from "../core/task.js";
import { throwCancel } from "../core/wait.js";
import { setDebug } from "../inspect/debug.js";
import { checkWork, toFuture, type Work } from "../tasks/work.js";
import { deadlockError, whenNodeRunsOut } from "./deadlock.js";
import { closeLoop } from "./shutdown.js";
import { checkSignalName, SignalHandlers } from "./signals.js";

/** What an exception handler is told. */
export interface ExceptionContext extends Failure {
  [detail: string]: unknown;
}

export type ExceptionHandler = (loop: LoopFace, context: ExceptionContext) => unknown;

/** The life, scheduling and signals of an `EventLoop`. */
export abstract class BaseEventLoop {
  /** @internal */
  readonly core: Loop;
  /** @internal What keeps the loop running, if anything does. */
  driver: "default" | "run" | "caller" | undefined;
  /** @internal */
  readonly signals = new SignalHandlers();
  #handler: ExceptionHandler | null = null;
  #slowCallbackDuration = 100;
  #stopRequested = false;
  #onStopped: (() => void) | undefined;

  /** @internal */
  constructor(core: Loop) {
    this.core = core;
    if (isDefaultLoop(core)) this.driver = "default";
  }

  get running(): boolean {
    return this.driver !== undefined;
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
    return this.#slowCallbackDuration;
  }

  set slowCallbackDuration(ms: number) {
    checkDuration("loop.slowCallbackDuration", ms);
    this.#slowCallbackDuration = ms;
  }

  /** Runs the loop until `stop` is called. */
  async runForever(): Promise<void> {
    this.#checkIdle("runForever");
    const release = holdProcess();
    await this.#runUntilStopped();
    release();
  }

  /**
   * Runs the loop until `work` is done, and gives its result. Other tasks stay as they are.
   * @throws {DeadlockError} Node ran out of work first.
   */
  async runUntilComplete<T>(work: Work<T>): Promise<T> {
    checkWork("runUntilComplete(): work", work);
    this.#checkIdle("runUntilComplete");
    const future: ReadonlyFuture<T> = toFuture(this.core, work);
    let deadlock: Error | undefined;
    let waiting = true;
    future.watch(later(this.core, () => waiting && this.stop()));
    const stopWatching = whenNodeRunsOut(() => {
      deadlock = deadlockError(this.core);
      this.stop();
    });
    await this.#runUntilStopped();
    waiting = false;
    stopWatching();
    if (future.done) return future.result();
    throw deadlock ?? new InvalidStateError("The loop was stopped before the work was done.");
  }

  #runUntilStopped(): Promise<void> {
    return new Promise((resolve) => {
      this.driver = "caller";
      this.#onStopped = () => {
        this.driver = undefined;
        resolve();
      };
      this.core.resume();
      if (this.#stopRequested) this.stop();
    });
  }

  /** Stops the loop once the callbacks that are ready now have run. It can be run again. */
  stop(): void {
    this.#checkNotDriven("stop");
    this.#stopRequested = !this.running;
    if (this.running) this.core.pause(this.#onStopped);
  }

  /** Drops the timers and callbacks, cancels what still waits, and destroys what is still open. */
  close(): void {
    this.#checkNotDriven("close");
    if (this.running)
      throw new InvalidStateError("close() cannot close a running loop. Stop it first.");
    if (!this.closed) this.dispose();
  }

  /** @internal */
  dispose(): void {
    this.driver = undefined;
    this.signals.clear();
    closeLoop(this.core);
    setDebug(this.core, false);
  }

  /** Sets what is called with failures that nobody can be told of. `null` restores the default. */
  setExceptionHandler(handler: ExceptionHandler | null): void {
    if (handler !== null) checkFunction("setExceptionHandler(): handler", handler);
    this.#handler = handler;
    this.core.reports.handler = handler
      ? (failure) => handler(this.core.face!, { ...failure })
      : printFailure;
  }

  getExceptionHandler(): ExceptionHandler | null {
    return this.#handler;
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
    this.checkCallback("callSoon", callback);
    const handle = new Handle(this.core, callback as () => unknown, args);
    this.core.schedule(handle);
    return handle;
  }

  /** Calls `callback` after at least `ms` milliseconds. */
  callLater<A extends unknown[]>(
    ms: number,
    callback: (...args: A) => unknown,
    ...args: A
  ): TimerHandle {
    checkTime("callLater(): ms", ms);
    this.checkCallback("callLater", callback);
    return new TimerHandle(this.core, this.time() + ms, callback as () => unknown, args);
  }

  /** Calls `callback` once `time()` has reached `when`. Equal times fire in the order set. */
  callAt<A extends unknown[]>(
    when: number,
    callback: (...args: A) => unknown,
    ...args: A
  ): TimerHandle {
    checkTime("callAt(): when", when);
    this.checkCallback("callAt", callback);
    return new TimerHandle(this.core, when, callback as () => unknown, args);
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
    if (factory !== null) checkFunction("setTaskFactory(): factory", factory);
    this.core.taskFactory = factory ?? undefined;
  }

  getTaskFactory(): TaskFactory | null {
    return (this.core.taskFactory as TaskFactory | undefined) ?? null;
  }

  /**
   * Calls `callback` whenever the process gets `signal`, in place of any earlier handler and of
   * `run`'s own handling. Unless this is the default loop, it keeps the process alive.
   */
  addSignalHandler<A extends unknown[]>(
    signal: NodeJS.Signals,
    callback: (...args: A) => unknown,
    ...args: A
  ): void {
    checkSignalName("addSignalHandler(): signal", signal);
    this.checkCallback("addSignalHandler", callback);
    this.signals.add(signal, new Handle(this.core, callback as () => unknown, args));
  }

  /** Returns whether there was a handler. */
  removeSignalHandler(signal: NodeJS.Signals): boolean {
    checkSignalName("removeSignalHandler(): signal", signal);
    return this.signals.remove(signal);
  }

  /** @internal Runs a call of several steps on this loop, from wherever it is made. */
  perform<T>(method: string, body: () => T | PromiseLike<T>): Promise<T> {
    this.checkOpen(method);
    const checked = (): T | PromiseLike<T> =>
      currentScope().pendingCancel() ? throwCancel(currentScope()) : body();
    return currentScope().loop === this.core
      ? operation(checked)
      : scopeStorage.run(this.core.root, operation<T>, checked);
  }

  /** @internal */
  checkCallback(method: string, callback: unknown): void {
    checkFunction(`${method}(): callback`, callback);
    this.checkOpen(method);
  }

  /** @internal */
  checkOpen(method: string): void {
    if (this.closed) throw new InvalidStateError(`${method}() cannot use a loop that is closed.`);
  }

  #checkIdle(method: string): void {
    this.checkOpen(method);
    if (!this.running) return;
    const hint =
      this.driver === "default" ? " The default loop always is: use newEventLoop() or run()." : "";
    throw new InvalidStateError(`${method}() cannot start a loop that is already running.${hint}`);
  }

  #checkNotDriven(method: string): void {
    if (this.driver === "default") {
      throw new InvalidStateError(
        `${method}() does not apply to the default loop. Use newEventLoop().`,
      );
    }
    if (this.driver === "run") {
      throw new InvalidStateError(
        `${method}() does not apply to the loop of run(). End or cancel main instead.`,
      );
    }
  }

  /** @internal */
  [PRINT](): string {
    const state = this.closed ? "closed" : this.running ? "running" : "stopped";
    return `<EventLoop ${state} tasks=${tasksOf(this.core).length}>`;
  }
}
