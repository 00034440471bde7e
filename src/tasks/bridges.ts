import { badArgument, checkFunction, isThenable, needsFunction } from "../core/arguments.js";
import { currentLoop, currentScope, scopeStorage } from "../core/current.js";
import { CancelledError, errorCode } from "../core/errors.js";
import { Future } from "../core/future.js";
import { join } from "../core/join.js";
import { operation } from "../core/operation.js";
import type { Loop } from "../core/scope.js";
import { throwCancel } from "../core/wait.js";
import { toFuture } from "./work.js";

/** Foreign work that a cancel reaches through an AbortSignal. */
class Abortable<T> extends Future<T> {
  readonly #controller = new AbortController();

  constructor(loop: Loop) {
    super(loop);
    loop.outside++;
  }

  async perform(fn: (signal: AbortSignal) => T | PromiseLike<T>): Promise<void> {
    const { signal } = this.#controller;
    try {
      this.setResult(await fn(signal));
    } catch (error) {
      this.settleThrown(signal.aborted && isAbortError(error) ? signal.reason : error);
    } finally {
      this.core.backInside();
    }
  }

  override cancelWith(error: CancelledError): boolean {
    if (this.done) return false;
    this.#controller.abort(error);
    return true;
  }

  override describe(): string {
    return this.#controller.signal.aborted
      ? "withSignal(), whose signal is aborted"
      : "withSignal()";
  }
}

/** The shapes in which Node, `fetch` and common clients report an abort. */
function isAbortError(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  return (
    error.name === "AbortError" ||
    error.cause instanceof CancelledError ||
    errorCode(error) === "ABORT_ERR" ||
    errorCode(error) === "ERR_CANCELED"
  );
}

/**
 * Calls `fn` with an AbortSignal, and waits for its result.
 *
 * If cancelled, aborts the signal and keeps waiting. An abort error then becomes `CancelledError`.
 * Any other outcome is delivered, with the cancel still pending.
 * @example
 * const text = await withSignal(async (signal) => (await fetch(url, { signal })).text());
 */
export function withSignal<T>(fn: (signal: AbortSignal) => T | PromiseLike<T>): Promise<T> {
  if (typeof fn !== "function") throw needsFunction("withSignal", fn);
  const scope = currentScope();
  if (scope.pendingCancel() !== undefined) return throwCancel(scope);
  return operation(() => {
    const work = new Abortable<T>(scope.loop);
    const result = join(work);
    void work.perform(fn);
    return result;
  });
}

/**
 * Waits for a foreign promise in a way that a cancel can interrupt.
 *
 * If cancelled, only stops waiting: the work goes on, and its outcome is not reported.
 * @example
 * const rows = await interruptible(database.query(sql));
 */
export function interruptible<T>(promise: PromiseLike<T>): Promise<T> {
  if (!isThenable(promise)) throw badArgument("interruptible(): promise", "a promise", promise);
  return join(toFuture(currentLoop(), promise));
}

/**
 * Calls `fn` in no task, on the same loop, so that no cancel of the caller reaches what it starts.
 * Use it to make things that outlive the task, such as a connection pool.
 */
export function outsideTask<T>(fn: () => T): T {
  checkFunction("outsideTask(): fn", fn);
  return scopeStorage.run(currentScope().loop.root, fn);
}
