// What a check must know of a value before it may throw. These run only once a cancel has come.
import { Coroutine } from "../../core/futures/coroutine.js";
import { isFuture } from "../../core/futures/future.js";
import { isThenable } from "../../core/support/arguments.js";
import { isPromise } from "../../core/support/realms.js";
import { RELEASES } from "../releases.js";

const RELEASE_KEYS = [...RELEASES, Symbol.dispose, Symbol.asyncDispose];

function hasMethod(value: object, key: PropertyKey): boolean {
  try {
    return typeof Reflect.get(value, key) === "function";
  } catch {
    // A proxy that refuses unknown keys, whose error must not take the place of the cancel.
    return false;
  }
}

function isResource(value: unknown): boolean {
  if (Object(value) !== value) return false;
  // A function may well be the release itself, as that of a mutex is.
  if (typeof value === "function") return true;
  return RELEASE_KEYS.some((key) => hasMethod(value as object, key));
}

/** The items of an array, or the fields of an object literal. It calls no getter. */
function contentsOf(value: unknown): unknown[] {
  if (Array.isArray(value)) return value;
  if (Object(value) !== value || Object.getPrototypeOf(value) !== Object.prototype) return [];
  return Object.values(Object.getOwnPropertyDescriptors(value)).map((field) => field.value);
}

/** Whether `value` would leak if the call that it was meant for were never made. */
export function needsReleasing(value: unknown): boolean {
  return isResource(value) || contentsOf(value).some(isResource);
}

/** Whether `value` is a query builder or the like, whose work begins when it is awaited. */
export function isLazy(value: unknown): boolean {
  if (!isThenable(value) || isFuture(value) || value instanceof Coroutine) return false;
  const { execute, executed, isPending } = value as unknown as Record<string, unknown>;
  // The queries of postgres.js are promises, and Bluebird's promises are not Node's.
  if (typeof execute === "function") return executed !== true;
  return !isPromise(value) && isPending === undefined;
}
