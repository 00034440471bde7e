import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import { isMainThread } from "node:worker_threads";
import { errorCode } from "../../core/support/errors.js";
import { type JobCode, sameCode } from "../job.js";
import { loaderEntry } from "../link.js";
import { place } from "../../core/support/place.js";

type Callable = (...args: unknown[]) => unknown;

/** Compiled and imported jobs. Cleared when it is large, in case sources are generated. */
const known = new Map<string, Callable>();
const MOST_KNOWN = 1000;

function remember(key: string, fn: Callable): Callable {
  if (known.size >= MOST_KNOWN) known.clear();
  known.set(key, fn);
  return fn;
}

/** tsx and esbuild wrap inner functions in calls of this. */
function keepName(fn: object, value: string): object {
  return Object.defineProperty(fn, "name", { value, configurable: true });
}

function compile(source: string): Callable {
  const [, namer = "__name"] = /^\/\*([\w$]+)\*\//.exec(source) ?? [];
  const evaluate = (text: string): unknown =>
    // oxlint-disable-next-line typescript/no-implied-eval -- the source is that of the pool owner's own function
    (new Function(namer, `"use strict"; return (${text});`) as Callable)(keepName);
  try {
    return evaluate(source) as Callable;
  } catch (error) {
    if (source.includes("import.meta"))
      throw new SyntaxError("An inline job cannot use import.meta. Use remote().");
    // A method's source is not an expression.
    try {
      return Object.values(evaluate(`{ ${source} }`) as object)[0] as Callable;
    } catch {
      throw error;
    }
  }
}

let tsxTried = false;

/** On some versions of Node, tsx does not follow a program into its threads. */
async function registerTsx(): Promise<void> {
  tsxTried = true;
  const flag = [...process.execArgv, ...(process.env["NODE_OPTIONS"]?.split(" ") ?? [])].find(
    (each) => /(^|[=/\\])tsx($|[/\\])/.test(each),
  );
  if (flag === undefined) return;
  const from = flag.replace(/^--\w+=/, "");
  const require = createRequire(from.startsWith("tsx") ? `${process.cwd()}/` : from);
  const api = pathToFileURL(require.resolve("tsx/esm/api").replace(/\.cjs$/, ".mjs"));
  ((await import(api.href)) as { register(): void }).register();
}

async function importJob([url, name]: Exclude<JobCode, string>, key: string): Promise<Callable> {
  if (!tsxTried && !isMainThread) await registerTsx();
  const loader = loaderEntry();
  if (loader !== undefined) await import(loader);
  const exported = (await import(url)) as Record<string, unknown>;
  const fn = exported[name] ?? (exported["default"] as Record<string, unknown> | undefined)?.[name];
  if (typeof fn === "function") return remember(key, fn as Callable);
  throw new TypeError(
    `${url} exports no function "${name}". It exports: ${Object.keys(exported).join(", ")}.`,
  );
}

function keyOf(code: JobCode): string {
  return typeof code === "string" ? code : `${code[0]}\n${code[1]}`;
}

/** A run of like jobs needs no key, which is a new string to hash each time. */
let last: { code: JobCode; fn: Callable } | undefined;

/** The job's function, if it has been loaded. */
export function loaded(code: JobCode): Callable | undefined {
  if (last !== undefined && sameCode(code, last.code)) return last.fn;
  const fn = known.get(keyOf(code));
  if (fn !== undefined) last = { code, fn };
  return fn;
}

export function load(code: JobCode): Callable | Promise<Callable> {
  return typeof code === "string" ? remember(code, compile(code)) : importJob(code, keyOf(code));
}

const IN_A_BUNDLE =
  "A job cannot reach the packages or other code inside a bundle. Build it as a file of its own " +
  "and use remote(). For Node's modules, call process.getBuiltinModule() in the job.";

function adviceFor(error: Error, source: string): string | undefined {
  const useRemote = "export the function from a module and use remote().";
  if (errorCode(error) === "ERR_MODULE_NOT_FOUND" && /import\(\s*["'`]\./.test(source))
    return `An inline job has no file, so it cannot import a relative path. Instead, ${useRemote}`;
  const { bundled } = place();
  if (bundled && /^(ERR_)?MODULE_NOT_FOUND$/.test(String(errorCode(error))))
    return `${error.message}\n${IN_A_BUNDLE}`;
  const name = /^(\S+) is not defined$/.exec(error.message)?.[1];
  if (!(error instanceof ReferenceError) || name === undefined || !source.includes(name))
    return undefined;
  if (bundled)
    return `The job uses "${name}", which is outside it. Pass the value as an argument. ${IN_A_BUNDLE}`;
  if (name.startsWith("__") && !/^__(dir|file)name$/.test(name))
    return `The compiler made the job use its helper "${name}", which is outside the job. Instead, ${useRemote}`;
  return (
    `The job uses "${name}", which is outside it. An inline function reaches a worker as its source ` +
    `alone: pass the value as an argument, or ${useRemote}`
  );
}

/** Turns an error such as "x is not defined", from an inline job, into what to do about it. */
export function explainInlineFailure(error: unknown, code: JobCode): void {
  try {
    if (typeof code !== "string" || !(error instanceof Error)) return;
    const advice = adviceFor(error, code);
    if (advice === undefined) return;
    error.stack = error.stack?.replace(error.message, () => advice);
    error.message = advice;
  } catch {
    // It is frozen, or has a getter that throws, and goes as it is.
  }
}
