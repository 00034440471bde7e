// What browsers and workerd have in common. `host.ts` says what each export is for.
import type { Channel } from "./host.js";

export { inspect } from "./web-inspect.js";

export const HAS_PROCESS = false;

/** The compiler knows only Node's globals. */
interface WebGlobals {
  setTimeout: (callback: () => void, ms: number) => number;
  clearTimeout: (timer: number | undefined) => void;
  setInterval: (callback: () => void, ms: number) => number;
  clearInterval: (timer: number | undefined) => void;
  queueMicrotask: (callback: () => void) => void;
  addEventListener(type: string, listener: (event: Event) => void, capture: boolean): void;
}

const web = globalThis as unknown as WebGlobals;

export const mainRealm = globalThis;

// Captured once, so that an application's fake timers neither stop the loop nor move its clock.
export const { setTimeout, clearTimeout, setInterval, clearInterval, queueMicrotask } = web;
export const realNow: () => number = performance.now.bind(performance);

// There is no process to keep alive, to signal or to end.
export function keepAlive(): void {}
export function onExit(): void {}
export function offExit(): void {}
export const getsSignals = (): boolean => false;

export function warn(code: string, message: string): void {
  console.warn("[%s] AsyncioWarning: %s", code, message);
}

export const standardError = (): { write(text: string): void } => ({
  write: (text) => console.error("%s", text.trimEnd()),
});

const UNHEARD: Channel = { hasSubscribers: false, publish() {} };

export const channel = (): Channel => UNHEARD;

let hiding = false;

export function hideRejections(hidden: (reason: unknown) => boolean): void {
  if (hiding) return;
  hiding = true;
  const filter = (event: Event): void => {
    if (!hidden(Reflect.get(event, "reason"))) return;
    event.preventDefault();
    event.stopImmediatePropagation();
  };
  web.addEventListener("unhandledrejection", filter, true);
}

export const watchReactions = (): (() => void) => () => {};

const listeners = new WeakMap<AbortSignal, Set<unknown>>();

/** Nothing lists the listeners of a signal here, so ours note their own. */
export function shareSignal(signal: AbortSignal): void {
  if (listeners.has(signal)) return;
  const noted = new Set<unknown>();
  listeners.set(signal, noted);
  for (const [name, note] of [
    ["addEventListener", "add"],
    ["removeEventListener", "delete"],
  ] as const) {
    const value = (...args: Parameters<AbortSignal["addEventListener"]>): void => {
      AbortSignal.prototype[name].apply(signal, args);
      if (args[0] === "abort" && args[1]) noted[note](args[1]);
    };
    Object.defineProperty(signal, name, { value, configurable: true, writable: true });
  }
}

export function hasAbortListener(signal: AbortSignal): boolean {
  return Boolean(listeners.get(signal)?.size || signal.onabort);
}

export const isReadable = (): undefined => undefined;

export function isOwnFetch(send: Function): boolean {
  return send.name === "fetch" && Function.prototype.toString.call(send).includes("[native code]");
}

const tagged =
  (tag: string) =>
  (value: unknown): boolean =>
    Object.prototype.toString.call(value) === `[object ${tag}]`;

export const types = {
  isDate: tagged("Date"),
  isNativeError: tagged("Error"),
  isUint8Array: tagged("Uint8Array"),
  // Our futures have that tag too.
  isPromise: (value: unknown): boolean => value instanceof Promise,
  isProxy: (): boolean => false,
};
