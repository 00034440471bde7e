// Each `vm` context has classes of its own. Jest runs the library in one, while Node's errors and
// promises come from another, so `instanceof` alone would miss them.
import { mainRealm, types } from "./host.js";

export function isError(value: unknown): value is Error {
  // A DOMException is no native error.
  return value instanceof Error || value instanceof mainRealm.Error || types.isNativeError(value);
}

export function isPromise(value: unknown): value is Promise<unknown> {
  return typeof value === "object" && (value instanceof Promise || types.isPromise(value));
}

export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || types.isUint8Array(value);
}

type ErrorClass<E> = abstract new (...args: never[]) => E;

/** Whether `Class`, or a class that it extends, is called `name`. */
export function descendsFrom(Class: unknown, name: string): boolean {
  if (typeof Class !== "function") return false;
  return Class.name === name || descendsFrom(Reflect.getPrototypeOf(Class), name);
}

/** Like `instanceof`, but a built-in class stands for its namesakes in all realms. */
export function isErrorOf<E extends Error>(value: unknown, Class: ErrorClass<E>): value is E {
  if (value instanceof Class) return true;
  if (value instanceof Error || !isError(value)) return false;
  const { name } = Class;
  if (Reflect.get(globalThis, name) !== Class) return false;
  return name === "Error" || descendsFrom(value.constructor, name);
}
