/**
 * Node's clock and timers, captured once so that an application's fake timers, installed later,
 * neither stop the loop nor move its clock.
 */
export const {
  setTimeout,
  clearTimeout,
  setImmediate,
  setInterval,
  clearInterval,
  queueMicrotask,
} = globalThis;

// oxlint-disable-next-line typescript/unbound-method -- it does not use `this`
export const nextTick = process.nextTick;

/** Milliseconds on a monotonic clock. */
export const realNow: () => number = performance.now.bind(performance);

/** Node fires a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** The key under which an object tells `console.log` how to print it. */
export const PRINT: unique symbol = Symbol.for("nodejs.util.inspect.custom");

/** The folder of the library's own code, all of which the build puts side by side. */
export const PACKAGE_CODE = new URL("./", import.meta.url).href;

/** Bun and Deno offer most of Node's API, but not its internals. */
export const RUNTIME =
  "bun" in process.versions ? "Bun" : "deno" in process.versions ? "Deno" : "Node";

export function noop(): void {}

/** Keeps the process alive until the returned function is called. */
export function holdProcess(): () => void {
  const timer = setInterval(noop, LONGEST_TIMER);
  return () => clearInterval(timer);
}

/** Emits a process warning, which `--no-warnings` and `process.on("warning")` control. */
export function warn(code: string, message: string): void {
  process.emitWarning(message, { type: "AsyncioWarning", code });
}
