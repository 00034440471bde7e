import { checkFunction, checkString, show } from "../support/arguments.js";
import { currentLoop, currentScope, faceOf, loopForFutures } from "../scheduling/current.js";
import {
  CancelledError,
  cancelledError,
  InvalidStateError,
  plainCancel,
} from "../support/errors.js";
import { Handle } from "../scheduling/handle.js";
import { PRINT } from "../support/host.js";
import type { Claim, Failure } from "../scheduling/reports.js";
import type { Loop, LoopFace } from "../scheduling/loop.js";
import { checkpoint, throwCancel, Wait, type WaitKind } from "../waits/wait.js";
import { isError } from "../support/realms.js";

/** Told at the moment a future ends. It must run no user code. A wait is simply woken. */
export type Watcher =
  | Wait
  | {
      futureDone(future: ReadonlyFuture<unknown>): void;
      /** It hands a failure to the program, though perhaps only when other work has ended. */
      readonly passesFailureOn?: true;
    };

export type FutureState = "pending" | "fulfilled" | "failed" | "cancelled";

/** What Futures and Tasks share: an outcome that can be awaited, read and cancelled, but not set. */
export abstract class ReadonlyFuture<T> implements Promise<T> {
  /** @internal */
  readonly core: Loop;
  /** @internal */
  state: FutureState = "pending";
  /** @internal The result or the error. */
  outcome: unknown = undefined;
  #watchers: Watcher | Set<Watcher> | undefined = undefined;
  #claim: Claim | undefined = undefined;

  /** @internal */
  constructor(loop: Loop) {
    this.core = loop;
  }

  /** True once it has a result or an error, or is cancelled. */
  get done(): boolean {
    return this.state !== "pending";
  }

  get cancelled(): boolean {
    return this.state === "cancelled";
  }

  /** The loop that runs its callbacks. Code on any loop can await it. */
  get loop(): LoopFace {
    return faceOf(this.core);
  }

  /**
   * Gives the result, or throws the error or `CancelledError`.
   * @throws {InvalidStateError} It is not done.
   */
  result(): T {
    if (this.state === "fulfilled") return this.outcome as T;
    throw this.exception();
  }

  /**
   * Gives the error, or `undefined` after a result.
   * @throws {CancelledError} It was cancelled.
   * @throws {InvalidStateError} It is not done.
   */
  exception(): unknown {
    if (this.state === "pending") {
      throw new InvalidStateError(`${this.describe()} is not done yet. Await it first.`);
    }
    if (this.state === "cancelled") throw this.outcome;
    this.#claim?.();
    this.#claim = undefined;
    return this.state === "failed" ? this.outcome : undefined;
  }

  /** Asks it to stop, with `message` for the `CancelledError`. Returns false if it was done. */
  cancel(message?: string): boolean {
    if (message !== undefined) checkString("cancel(): message", message);
    if (this.state !== "pending") return false;
    if (this.core.debug) return this.cancelWith(tracedCancel(message));
    return this.cancelWith(message === undefined ? plainCancel() : cancelledError(message));
  }

  /** Calls `callback` with this future on a turn after it is done. */
  addDoneCallback(callback: (future: this) => unknown): void {
    checkFunction("addDoneCallback(): callback", callback);
    this.watch(new DoneCallback(this, callback));
  }

  /** Removes every registration of `callback`, and returns how many there were. */
  removeDoneCallback(callback: (future: this) => unknown): number {
    const watchers = this.#watchers;
    const found = (watchers instanceof Set ? [...watchers] : [watchers]).filter(
      (watcher) => watcher instanceof DoneCallback && watcher.callback === callback,
    );
    for (const watcher of found) this.unwatch(watcher!);
    return found.length;
  }

  /**
   * With both callbacks, as `await` calls it, waits in the current scope: if that is cancelled, so
   * is this future. With one, and for `catch` and `finally`, only awaiting the result is a wait.
   */
  // oxlint-disable-next-line unicorn/no-thenable -- a Future is meant to be awaited
  then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    if (onFulfilled && onRejected) return this.awaited().then(onFulfilled, onRejected);
    return new Continuation(this, (promise) => promise.then(onFulfilled, onRejected));
  }

  catch<B = never>(onRejected?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<T | B> {
    return this.then(undefined, onRejected);
  }

  finally(onFinally?: (() => unknown) | null): Promise<T> {
    return new Continuation(this, (promise) => promise.finally(onFinally));
  }

  get [Symbol.toStringTag](): string {
    return "Future";
  }

  /** Lets a generator coroutine wait with `yield* future`. */
  *[Symbol.iterator](): Generator<PromiseLike<unknown>, T, unknown> {
    return (yield this) as T;
  }

  /** @internal */
  awaited(): Promise<T> {
    const scope = currentScope();
    if (this.state === "pending") return waitOn(this, AWAIT);
    if (this.state === "fulfilled") return checkpoint(scope, this.outcome as T);
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    return checkpoint(scope, undefined).then(() => this.result());
  }

  /** @internal Returns false if nothing could be cancelled. */
  cancelWith(error: CancelledError): boolean {
    return this.settle("cancelled", error);
  }

  /** @internal Returns false if it was done already. */
  settle(state: Exclude<FutureState, "pending">, outcome: unknown): boolean {
    if (this.state !== "pending") return false;
    this.state = state;
    this.outcome = outcome;
    if (state === "failed" && !(outcome instanceof CancelledError)) {
      this.#claim = reportUnlessRetrieved(this, outcome);
    }
    const watchers = this.#watchers;
    this.#watchers = undefined;
    if (watchers instanceof Set) for (const watcher of watchers) notify(watcher, this);
    else if (watchers !== undefined) notify(watchers, this);
    return true;
  }

  /** @internal Ends with `error`, as cancelled if it is a cancel. */
  settleThrown(error: unknown): boolean {
    return this.settle(error instanceof CancelledError ? "cancelled" : "failed", error);
  }

  /** @internal Ends as `other` did, which counts as retrieving its failure. */
  copyOutcome(other: ReadonlyFuture<unknown>): void {
    if (other.state === "failed") other.exception();
    if (other.state !== "pending") this.settle(other.state, other.outcome);
  }

  /** @internal Tells `watcher` when this is done, at once if it is. */
  watch(watcher: Watcher): void {
    const watchers = this.#watchers;
    if (this.state !== "pending") notify(watcher, this);
    else if (watchers === undefined) this.#watchers = watcher;
    else if (watchers instanceof Set) watchers.add(watcher);
    else this.#watchers = new Set([watchers, watcher]);
  }

  /** @internal A failure is on its way to the program, so monitoring need not hear of it yet. */
  expectRetrieval(): void {
    this.#claim?.expect?.();
  }

  /** @internal For the library's own cleanup: no cancel interrupts it, and it retrieves nothing. */
  ended(): Promise<void> {
    return new Promise((resolve) => this.watch({ futureDone: () => resolve() }));
  }

  /** @internal */
  isWatchedBy(watcher: Watcher): boolean {
    return this.#watchers instanceof Set ? this.#watchers.has(watcher) : this.#watchers === watcher;
  }

  /** @internal True if it is done, or has nothing left to wait for. */
  get ending(): boolean {
    return this.done;
  }

  /** @internal The futures that this one depends on, for finding cycles. */
  blockers(): Iterable<object> {
    return [];
  }

  /** @internal */
  unwatch(watcher: Watcher): void {
    if (this.#watchers === watcher) this.#watchers = undefined;
    else if (this.#watchers instanceof Set) this.#watchers.delete(watcher);
  }

  /** @internal */
  describe(): string {
    return "a Future";
  }

  /** @internal What stands for it in a report to the exception handler. */
  subjects(): Partial<Failure> {
    return { future: this };
  }

  /** @internal */
  describeState(): string {
    if (this.state === "fulfilled") return `finished result=${show(this.outcome)}`;
    return this.state === "failed" ? `finished exception=${show(this.outcome)}` : this.state;
  }

  /** @internal */
  [PRINT](): string {
    return `<Future ${this.describeState()}>`;
  }
}

/**
 * An outcome that some other code will set. It joins callbacks to `await`.
 *
 * @example
 * const reply = new Future<string>();
 * emitter.once("reply", (text) => reply.done || reply.setResult(text));
 * console.log(await reply);
 */
export class Future<T = unknown> extends ReadonlyFuture<T> {
  constructor();
  /** @internal */
  constructor(loop: Loop);
  constructor(loop: Loop = loopForFutures()) {
    super(loop);
  }

  /** @internal A Task is an instance too, though it has no setters. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this === Future) return value instanceof ReadonlyFuture;
    return Function.prototype[Symbol.hasInstance].call(this, value);
  }

  /** @throws {InvalidStateError} It is done or cancelled already. */
  setResult(result: T): void {
    if (!this.settle("fulfilled", result)) throw this.#alreadyDone("setResult");
  }

  /** @throws {InvalidStateError} It is done or cancelled already. */
  setException(error: unknown): void {
    if (!this.settle("failed", error)) throw this.#alreadyDone("setException");
  }

  #alreadyDone(method: string): InvalidStateError {
    return new InvalidStateError(
      `${method}() needs a pending Future, but this one is ${this.describeState()}. Check future.done first.`,
    );
  }
}

/** What follows a future. Unlike a wait, it takes no cancel of the scope that only set it up. */
class Continuation<T, R> extends ReadonlyFuture<R> {
  /** The future at the head of the chain, however long that is. */
  readonly #source: ReadonlyFuture<unknown>;

  constructor(source: ReadonlyFuture<T>, attach: (promise: Promise<T>) => Promise<R>) {
    super(currentLoop());
    this.#source = source instanceof Continuation ? source.#source : source;
    const ended = new Promise<void>((resolve) => {
      source.watch({ futureDone: () => this.core.schedule({ run: () => (resolve(), true) }) });
    });
    attach(ended.then(() => source.result())).then(
      (value) => this.settle("fulfilled", value),
      (error: unknown) => this.settleThrown(error),
    );
  }

  override cancelWith(error: CancelledError): boolean {
    return this.#source.cancelWith(error);
  }

  override get ending(): boolean {
    return this.#source.ending;
  }

  override blockers(): Iterable<object> {
    return [this.#source];
  }

  override describe(): string {
    return this.#source.describe();
  }
}

export function isFuture(value: unknown): value is ReadonlyFuture<unknown> {
  return value instanceof ReadonlyFuture;
}

function tracedCancel(message: string | undefined): CancelledError {
  return new CancelledError(message ?? "The task was cancelled");
}

function notify(watcher: Watcher, future: ReadonlyFuture<unknown>): void {
  if (watcher instanceof Wait) return watcher.wake();
  if (future.state === "failed" && watcher.passesFailureOn === true) future.expectRetrieval();
  watcher.futureDone(future);
}

class DoneCallback extends Handle {
  readonly callback: unknown;

  constructor(future: ReadonlyFuture<unknown>, callback: (future: never) => unknown) {
    super(future.core, callback, [future]);
    this.callback = callback;
  }

  futureDone(): void {
    this.core.schedule(this);
  }

  /** A future may outlive its loop, and its callbacks are still owed. */
  override run(): boolean {
    return this.call();
  }
}

function reportUnlessRetrieved(future: ReadonlyFuture<unknown>, exception: unknown): Claim {
  // Until a stack is read it holds each frame's `this`, which would keep the future alive.
  try {
    if (isError(exception)) Reflect.get(exception, "stack");
  } catch {
    // A getter of the error's own.
  }
  const { core } = future;
  const message = `Nobody retrieved the failure of ${future.describe()}`;
  const reference = new WeakRef(future);
  return core.reports.unlessRetrieved(future, core, () => ({
    message,
    exception,
    ...reference.deref()?.subjects(),
  }));
}

export type FutureWait<T> = WaitKind<T, ReadonlyFuture<unknown>>;

/** An ordinary `await`: the future takes over a cancel, and its outcome is the answer. */
export const AWAIT: FutureWait<unknown> = {
  describe: (future) => future.describe(),
  blocker: (future) => future,
  take: (wait) => wait.data.result(),
  interrupt({ data: future }, error) {
    if (future.cancelWith(error)) return "forwarded";
    // A future that is not ending refuses only when it waits, in a cycle, for this very task.
    return future.ending ? "defer" : "withdraw";
  },
  abandon: (wait) => wait.data.unwatch(wait),
};

export function waitOn<T>(future: ReadonlyFuture<unknown>, kind: FutureWait<unknown>): Promise<T> {
  const wait = new Wait(currentScope(), kind, future);
  future.watch(wait);
  return wait.begin() as Promise<T>;
}
