import { queueMicrotask } from "./host.js";

/** Sets `name` on the prototype, as the built-in errors have it. */
export function nameError(errorClass: { prototype: Error }, name: string): void {
  Object.defineProperty(errorClass.prototype, "name", {
    value: name,
    writable: true,
    configurable: true,
  });
}

/** Thrown from a wait when its task or scope is cancelled. Let it propagate. */
export class CancelledError extends Error {
  static {
    nameError(this, "CancelledError");
  }
}

/** A deadline passed. */
export class TimeoutError extends Error {
  static {
    nameError(this, "TimeoutError");
  }

  #stopped = true;

  /** True if the work had ended when this was thrown, and false if it runs on and may still take effect. */
  get stopped(): boolean {
    return this.#stopped;
  }

  /** @internal */
  runningOn(): this {
    this.#stopped = false;
    return this;
  }
}

/** The object is not in a state that allows the call. */
export class InvalidStateError extends Error {
  static {
    nameError(this, "InvalidStateError");
  }
}

/** Nothing is left that could wake the program. The message shows who waits on what. */
export class DeadlockError extends Error {
  static {
    nameError(this, "DeadlockError");
  }
}

/**
 * Throws `error` again if it is a cancel. Call it first in a `catch` that takes everything.
 *
 * @example
 * try { await poll(); } catch (error) { rethrowIfCancelled(error); log(error); }
 */
export function rethrowIfCancelled(error: unknown): void {
  if (error instanceof CancelledError) throw error;
}

/** Makes the error for a cancel. It has no stack, which would cost more than the cancel itself. */
export function cancelledError(
  message = "The task was cancelled",
  cause?: unknown,
): CancelledError {
  const limit = Error.stackTraceLimit;
  // Reflect.set does not throw under --frozen-intrinsics.
  Reflect.set(Error, "stackTraceLimit", 0);
  const error =
    cause === undefined ? new CancelledError(message) : new CancelledError(message, { cause });
  Reflect.set(Error, "stackTraceLimit", limit);
  return error;
}

let shared: CancelledError | undefined;

/** The error for a cancel without a message. Cancels in one stretch of code share it. */
export function plainCancel(): CancelledError {
  if (shared === undefined) queueMicrotask(() => (shared = undefined));
  return (shared ??= cancelledError());
}

/** The `code` of one of Node's errors. */
export function errorCode(error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code;
}
