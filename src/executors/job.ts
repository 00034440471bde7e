import { isAbsolute } from "node:path";
import { node } from "../core/support/builtins.js";
import {
  badArgument,
  checkString,
  isThenable,
  needsFunction,
  toArray,
} from "../core/support/arguments.js";

export type AnyFunction = (...args: never[]) => unknown;

declare const signature: unique symbol;

/** A function that a module exports, named so that a worker can load it. */
export class RemoteJob<F extends AnyFunction> {
  declare readonly [signature]: F;
  readonly moduleUrl: string;
  readonly exportName: string;

  /** @internal */
  constructor(moduleUrl: string, exportName: string) {
    this.moduleUrl = moduleUrl;
    this.exportName = exportName;
  }
}

/** What an executor runs: a function that uses nothing from outside itself, or a `remote` one. */
export type Job<A extends unknown[], R> = ((...args: A) => R) | RemoteJob<(...args: A) => R>;

/**
 * Names a function that a module exports. Give the module's type, and the name too if it exports
 * several functions; or give the function's type.
 *
 * @example
 * const hash = remote<typeof import("./jobs.js"), "hash">(new URL("./jobs.js", import.meta.url), "hash");
 * await toThread(hash, path);
 */
export function remote(
  moduleUrl: string | URL,
  exportName?: string,
): RemoteJob<(...args: unknown[]) => unknown>;
export function remote<F extends AnyFunction>(
  moduleUrl: string | URL,
  exportName?: string,
): RemoteJob<F>;
export function remote<M extends object, K extends keyof M = keyof M>(
  moduleUrl: string | URL,
  exportName: K,
): RemoteJob<Extract<M[K], AnyFunction>>;
export function remote(moduleUrl: string | URL, exportName = "default"): RemoteJob<AnyFunction> {
  const url = moduleUrl instanceof URL ? moduleUrl.href : moduleUrl;
  if (typeof url !== "string" || url === "" || url.startsWith(".")) {
    const expected = 'a URL or an absolute path, such as new URL("./jobs.js", import.meta.url)';
    throw badArgument("remote(): moduleUrl", expected, moduleUrl);
  }
  checkString("remote(): exportName", exportName);
  return new RemoteJob(isAbsolute(url) ? node.url.pathToFileURL(url).href : url, exportName);
}

export function checkJob(call: string, job: unknown): void {
  if (typeof job === "function" || job instanceof RemoteJob) return;
  throw isThenable(job)
    ? needsFunction(call, job)
    : badArgument(`${call}(): job`, "a function or remote(...)", job);
}

/** How a job travels: a function's source, or a module's URL and an export's name. */
export type JobCode = string | [moduleUrl: string, exportName: string];

export function sameCode(code: JobCode, other: JobCode | undefined): boolean {
  if (typeof code === "string" || typeof other !== "object") return code === other;
  return code[0] === other[0] && code[1] === other[1];
}

/**
 * Under `keepNames`, a bundler wraps each inner function in a call of a helper, whose name a minifier
 * then changes. This function shows that name, which goes to the worker in a comment before the source.
 */
const namer = /([\w$]+)\(.*["'`]innerFunction["'`]\)/s.exec(
  String(() => {
    const innerFunction = (): unknown => innerFunction;
    return innerFunction;
  }),
)?.[1];

export function codeOf(job: AnyFunction | RemoteJob<AnyFunction>): JobCode {
  if (job instanceof RemoteJob) return [job.moduleUrl, job.exportName];
  const source = Function.prototype.toString.call(job);
  if (!source.endsWith("{ [native code] }")) return namer ? `/*${namer}*/${source}` : source;
  throw new TypeError(
    `A bound or built-in function (${job.name}) cannot be sent to a worker. Wrap it in an arrow function, or use remote().`,
  );
}

const transfers = new WeakMap<object, ArrayBuffer[]>();

/**
 * Marks a whole argument or result so that `buffers` move to the other thread and are not copied. They
 * are then empty on this side. Between processes they are copied all the same.
 *
 * @example
 * await toThread(sum, transfer(pixels, [pixels.buffer]));
 */
export function transfer<T extends object>(value: T, buffers: Iterable<ArrayBufferLike>): T {
  if (typeof value !== "object" || value === null)
    throw badArgument("transfer(): value", "an object", value);
  const list = toArray("transfer(): buffers", buffers);
  const view = list.find((each) => ArrayBuffer.isView(each));
  if (view !== undefined)
    throw badArgument("transfer(): each of buffers", "an ArrayBuffer, such as array.buffer", view);
  transfers.set(value, list as ArrayBuffer[]);
  return value;
}

/** Small Buffers share one ArrayBuffer, which must stay, so they are copied. Shared memory need not move. */
function canMove(buffer: ArrayBuffer): boolean {
  const threads = node.workerThreads as { isMarkedAsUntransferable?(value: object): boolean };
  return (
    !node.util.types.isSharedArrayBuffer(buffer) && !threads.isMarkedAsUntransferable?.(buffer)
  );
}

export function transfersIn(values: unknown[]): ArrayBuffer[] | undefined {
  let found: ArrayBuffer[] | undefined;
  for (const value of values) {
    const buffers = transfers.get(value as object);
    if (buffers === undefined) continue;
    transfers.delete(value as object);
    found = [...new Set([...(found ?? []), ...buffers.filter(canMove)])];
  }
  return found;
}
