// The one way to the host. A portable build puts another module of `../hosts` in place of Node's.
import { clearInterval, setInterval } from "../hosts/node.js";

export * from "../hosts/node.js";

/** Node fires a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** The key under which an object tells `console.log` how to print it. */
export const PRINT: unique symbol = Symbol.for("nodejs.util.inspect.custom");

export function noop(): void {}

/** Keeps the process alive until the returned function is called. */
export function holdProcess(): () => void {
  const timer = setInterval(noop, LONGEST_TIMER);
  return () => clearInterval(timer);
}
