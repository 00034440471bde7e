// The callbacks of `promise.catch()` and its kin are cleanup.
import { types } from "../../core/support/host.js";
import { callAsCleanup, callUnchecked } from "./cleanup.js";

const { isProxy } = types;

export const UNCHECKED: ProxyHandler<Function> = { apply: callUnchecked };
export const FINALLY: ProxyHandler<Function> = { apply: callAsCleanup };

/**
 * Gives what to call `name` on in place of `receiver`. Only a promise gets a stand-in for its handler:
 * an event bus with a method of that name may compare the function later.
 */
export function handlingAsCleanup(receiver: unknown, name: string): unknown {
  if (Object(receiver) !== receiver) return receiver;
  if (!isProxy(receiver) && !("then" in (receiver as object))) return receiver;
  const method: unknown = Reflect.get(receiver as object, name);
  if (typeof method !== "function") return receiver;
  const call = (...args: unknown[]): unknown => {
    const index = name === "then" ? 1 : 0;
    const handler = args[index];
    if (typeof handler === "function")
      args[index] = new Proxy(handler, name === "finally" ? FINALLY : UNCHECKED);
    return Reflect.apply(method, receiver, args);
  };
  return { [name]: call };
}
