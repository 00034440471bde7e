import { inspect } from "./host.js";
import { isError, isPromise } from "./realms.js";

/** A value in one short line, for messages. */
export function show(value: unknown): string {
  if (isPromise(value)) return "a promise";
  if (isError(value)) return `${value.name}: ${value.message}`;
  return inspect(value, true);
}

/** `what` names the call and the argument, as in `"sleep(): ms"`. */
export function badArgument(what: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${what} must be ${expected}, but got ${show(value)}.`);
}

export function outOfRange(what: string, expected: string, value: unknown): RangeError {
  return new RangeError(`${what} must be ${expected}, but got ${show(value)}.`);
}

export function checkFunction(what: string, value: unknown): void {
  if (typeof value !== "function") throw badArgument(what, "a function", value);
}

export function checkString(what: string, value: unknown): void {
  if (typeof value !== "string") throw badArgument(what, "a string", value);
}

/** Any number but NaN: a time in the past means "now". */
export function checkTime(what: string, value: unknown): void {
  if (typeof value !== "number") throw badArgument(what, "a number of milliseconds", value);
  if (Number.isNaN(value)) throw outOfRange(what, "a number of milliseconds", value);
}

export function checkDuration(what: string, value: number): void {
  checkTime(what, value);
  if (value < 0) throw outOfRange(what, "0 or more milliseconds", value);
}

export function checkInteger(what: string, value: unknown, min: number, max = Infinity): void {
  if (Number.isInteger(value) && (value as number) >= min && (value as number) <= max) return;
  const expected = `an integer ${max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`}`;
  throw (typeof value === "number" ? outOfRange : badArgument)(what, expected, value);
}

/** An integer of at least `min`, or `Infinity` for no limit. */
export function checkLimit(what: string, value: unknown, min: number): void {
  if (value !== Infinity) checkInteger(what, value, min);
}

export function checkSignal(what: string, value: unknown): void {
  if (typeof (value as Partial<AbortSignal> | null)?.addEventListener !== "function") {
    throw badArgument(what, "an AbortSignal", value);
  }
}

/** Refuses a misspelt option, which would otherwise be ignored in silence. */
export function checkOptions(call: string, options: unknown, known: readonly string[]): void {
  if (options === undefined) return;
  if (typeof options !== "object" || options === null) {
    throw badArgument(`${call}: options`, "an object", options);
  }
  for (const key in options) {
    if (!known.includes(key)) {
      throw new TypeError(`${call} has no option "${key}". Its options are ${known.join(", ")}.`);
    }
  }
}

/** A Future is iterable, for `yield*`, and so would pass for a list of itself. */
export function refuseThenable(what: string, items: unknown): void {
  if (!isThenable(items)) return;
  throw new TypeError(
    `${what} must be a list, but got one promise or Future.\n` +
      `Write ${what.split("(")[0]}([work]) for a list of one, or await it if it gives the list.`,
  );
}

export function toArray<T>(what: string, items: Iterable<T>): T[] {
  refuseThenable(what, items);
  const iterate = (items as Partial<Iterable<T>> | null | undefined)?.[Symbol.iterator];
  if (typeof iterate !== "function" || typeof items === "string") {
    throw badArgument(what, "an array or another iterable", items);
  }
  return Array.from(items);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function";
}

/** The error for giving `call` something other than the function that it should start. */
export function needsFunction(call: string, value: unknown, before = ""): TypeError {
  if (!isThenable(value)) {
    return new TypeError(`${call}() needs a function, but got ${show(value)}.`);
  }
  return new TypeError(
    `${call}() needs a function, but got a promise that is already running.\n` +
      `Write ${call}(${before}() => download(url)), not ${call}(${before}download(url)).`,
  );
}
