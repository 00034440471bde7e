import { node } from "../support/builtins.js";

/** Node's own globals. Under Jest, `globalThis` is a sandbox, whose timers may be fake already. */
export const mainRealm =
  node.util instanceof Object
    ? globalThis
    : (node.vm.runInThisContext("globalThis") as typeof globalThis);

/** A fake of `@sinonjs/fake-timers`, which Vitest uses too, leads to what it has replaced. */
function real<T, K extends keyof T & string>(owner: T, name: K): T[K] {
  const { clock } = owner[name] as { clock?: Record<string, T[K]> };
  return clock?.[`_${name}`] ?? owner[name];
}

// Captured once, so that an application's fake timers neither stop the loop nor move its clock.
export const setTimeout = real(mainRealm, "setTimeout");
export const clearTimeout = real(mainRealm, "clearTimeout");
export const setImmediate = real(mainRealm, "setImmediate");
export const setInterval = real(mainRealm, "setInterval");
export const clearInterval = real(mainRealm, "clearInterval");
export const queueMicrotask = real(mainRealm, "queueMicrotask");
export const nextTick = real(mainRealm.process, "nextTick");
const clock = real(mainRealm, "performance");
// Those fakes also cover the method, on the real object.
const { now } = Reflect.getPrototypeOf(clock) as { now?: (this: object) => number };

/** Milliseconds on a monotonic clock. */
export const realNow: () => number = now?.bind(clock) ?? clock.now.bind(clock);
