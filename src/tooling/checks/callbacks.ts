// Callbacks that one caller sets off and many wait for, such as a DataLoader's batch function.
import { exemptionHere, exemptions } from "../../core/cancels/added.js";
import { scopeStorage } from "../../core/scheduling/current.js";
import type { Scope } from "../../core/scopes/scope.js";

/** A class, or an object that can be called, such as a client. A stand-in would not pass for it. */
function isMoreThanCallback(fn: Function): boolean {
  return (
    Object.keys(fn).length > 0 ||
    Object.getOwnPropertyDescriptor(fn, "prototype")?.writable === false
  );
}

/** Gives `fn` with its checks off for every cancel but those of `madeIn` and the scopes around it. */
function sharedCallback(fn: unknown, madeIn: Scope | undefined): unknown {
  if (typeof fn !== "function" || isMoreThanCallback(fn)) return fn;
  const standIn: Function = new Proxy(fn, {
    apply(target, self, args) {
      const scope = scopeStorage.getStore();
      if (scope?.parent === undefined || scope === madeIn) return Reflect.apply(target, self, args);
      return exemptions.run(exemptionHere(madeIn), Reflect.apply, target, self, args);
    },
    construct: (target, args, made) =>
      Reflect.construct(target, args, made === standIn ? target : made),
    // A constructor may want the text, to send it to a worker.
    get: (target, key) =>
      key === "toString" && !Object.hasOwn(target, key)
        ? () => String(target)
        : Reflect.get(target, key),
  });
  return standIn;
}

const hooks = new WeakMap<Function, unknown>();

/** A function has one stand-in, so that `removeHook` finds what `addHook` was given. */
export function sharedHook(fn: unknown): unknown {
  if (typeof fn !== "function") return fn;
  if (!hooks.has(fn)) {
    const standIn = sharedCallback(fn, undefined) as Function;
    hooks.set(fn, standIn).set(standIn, standIn);
  }
  return hooks.get(fn);
}

/** `argument` is a callback, or an object literal that has callbacks under `keys`. */
export function givenToConstructor(argument: unknown, keys: string[] | undefined): unknown {
  const madeIn = scopeStorage.getStore();
  if (keys === undefined) return sharedCallback(argument, madeIn);
  for (const key of keys) {
    const value: unknown = Object.getOwnPropertyDescriptor(argument, key)?.value;
    if (typeof value === "function")
      Reflect.set(argument as object, key, sharedCallback(value, madeIn));
  }
  return argument;
}
