// Callbacks that one caller sets off and many wait for, such as a DataLoader's batch function.
import { exemptionHere, exemptions } from "../../core/cancels/added.js";
import { scopeStorage } from "../../core/scheduling/current.js";
import type { Scope } from "../../core/scopes/scope.js";

/** Gives `fn` with its checks off for every cancel but those of `madeIn` and the scopes around it. */
export function sharedCallback(fn: unknown, madeIn: Scope | undefined): unknown {
  if (typeof fn !== "function") return fn;
  return new Proxy(fn, {
    apply(target, self, args) {
      const scope = scopeStorage.getStore();
      if (scope?.parent === undefined || scope === madeIn) return Reflect.apply(target, self, args);
      return exemptions.run(exemptionHere(madeIn), Reflect.apply, target, self, args);
    },
    // A constructor may want the text, to send it to a worker.
    get: (target, key) =>
      key === "toString" && !Object.hasOwn(target, key)
        ? () => String(target)
        : Reflect.get(target, key),
  });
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
