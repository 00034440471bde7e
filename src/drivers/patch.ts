// Puts an adapter between a driver and its callers, beside whatever else has done the same.
import { nextTick } from "../core/support/host.js";

type Method = (this: never, ...args: never[]) => unknown;

/** Replaces a method, and gives the function that undoes that. */
export function patch<T extends object, M extends Method>(
  target: T,
  name: keyof T,
  wrap: (original: M) => M,
): () => void {
  const original = target[name] as M;
  let current = wrap(original);
  function replacement(this: never, ...args: never[]): unknown {
    return current.apply(this, args);
  }
  target[name] = replacement as T[keyof T];
  return () => {
    // A tracer may have wrapped the replacement since, and then it must stay and pass calls on.
    current = original;
    if (target[name] === replacement) target[name] = original as T[keyof T];
  };
}

const adapted = new WeakMap<object, () => void>();

/** Adapts `subject` unless that has been done. `adapt` gives the steps that undo it. */
export function adaptOnce(subject: object, adapt: () => (() => void)[]): () => void {
  const known = adapted.get(subject);
  if (known !== undefined) return known;
  const steps = adapt();
  const undo = (): void => {
    if (adapted.get(subject) !== undo) return;
    adapted.delete(subject);
    for (const step of steps) step();
  };
  adapted.set(subject, undo);
  return undo;
}

/** Calls a driver's callback from a promise. What it throws is an uncaught exception, as it would have been. */
export function callBack(callback: Function, self: unknown, ...args: unknown[]): void {
  try {
    Reflect.apply(callback, self, args);
  } catch (error) {
    nextTick(() => {
      throw error;
    });
  }
}

export function unknownDriver(name: string, missing: string, tested: string): TypeError {
  return new TypeError(
    `makeCancellable() does not know this version of ${name}: it has no ${missing}.\nUse ${name} ${tested}, or update asyncio-ts.`,
  );
}
