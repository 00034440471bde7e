// What a check must know of a value before it may throw. These run only once a cancel has come.
import { Coroutine } from "../../core/futures/coroutine.js";
import { isFuture } from "../../core/futures/future.js";
import { isThenable } from "../../core/support/arguments.js";
import { isPromise } from "../../core/support/realms.js";
import { RELEASES } from "../releases.js";

/** Whether `value` would leak if the call that it was meant for were never made. */
export function needsReleasing(value: unknown): boolean {
  if (Object(value) !== value) return false;
  const keys = [...RELEASES, Symbol.dispose, Symbol.asyncDispose];
  // A function may well be the release itself, as that of a mutex is.
  if (typeof value === "function") return true;
  return keys.some((key) => typeof Reflect.get(value as object, key) === "function");
}

/** Whether `value` is a query builder or the like, whose work begins when it is awaited. */
export function isLazy(value: unknown): boolean {
  if (!isThenable(value) || isFuture(value) || value instanceof Coroutine) return false;
  const { execute, executed, isPending } = value as unknown as Record<string, unknown>;
  // The queries of postgres.js are promises, and Bluebird's promises are not Node's.
  if (typeof execute === "function") return executed !== true;
  return !isPromise(value) && isPending === undefined;
}
