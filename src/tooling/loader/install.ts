import Module, { type LoadFnOutput } from "node:module";
import { setEnvironmentData } from "node:worker_threads";
import { isOwnScript } from "./files.js";
import { warnOfUnmappedCoverage, warnOfUnseenImports } from "./gaps.js";
import { rewrite, rewriteLoaded } from "./rewrite.js";

type Next = (url: string, context: object) => LoadFnOutput;
type Compile = (this: Module, code: string, file: string, format?: string) => unknown;

/** What Node has beyond the types of Node 20. */
const host = Module as unknown as {
  registerHooks?(hooks: { load(url: string, context: object, next: Next): LoadFnOutput }): void;
  register: (...args: unknown[]) => void;
  prototype: { _compile: Compile };
};

/** Before these releases, a synchronous hook breaks CommonJS beside `module.register`, as tsx uses. */
const FIRST_SOUND: Record<string, string> = { 22: "22.22.3", 23: "24", 24: "24.11.1", 25: "25.1" };

function hasSoundHooks(): boolean {
  const { node } = process.versions;
  const first = FIRST_SOUND[parseInt(node)]?.split(".").map(Number) ?? [];
  const ahead = first.map((part, index) => Number(node.split(".")[index]) - part);
  return host.registerHooks !== undefined && (ahead.find((by) => by !== 0) ?? 0) >= 0;
}

const OBSERVED =
  Boolean(process.env["NODE_V8_COVERAGE"] || process.env["VSCODE_INSPECTOR_OPTIONS"]) ||
  [...process.execArgv, process.env["NODE_OPTIONS"]].join(" ").includes("--inspect");

/** A map is most of a file's cost. Where nothing reads it, it is left out: the lines stay anyway. */
const mapsAreRead = (): boolean => OBSERVED || process.sourceMapsEnabled;

/** Goes in again after each later hook, since tsx reads a `.cts` file past the hooks before it. */
function registerOnThread(entry: string): void {
  const { register } = host;
  const ours = (): void => register("./loader-hooks.js", entry, { data: mapsAreRead() });
  ours();
  host.register = (...args) => {
    register(...args);
    ours();
  };
}

/** No hook sees CommonJS on Node 20, nor what tsx reads for itself. */
function rewriteWhenCompiled(seesAllImports: boolean): void {
  const compile = host.prototype._compile;
  host.prototype._compile = function (code, file, format) {
    if (!isOwnScript(file)) return compile.call(this, code, file, format);
    // Node starts a typeless main module here, and then imports it.
    if (!seesAllImports && this.id !== "." && !format?.startsWith("commonjs"))
      warnOfUnseenImports(code, file);
    // Node names the format of such a file, so one with none has been made CommonJS by a compiler.
    const known = format ?? (/\.m[jt]s$/.test(file) ? "commonjs" : undefined);
    return compile.call(this, rewrite(code, file, known, mapsAreRead()), file, format);
  };
}

/** Turns the loader on in this thread. Pool workers import `entry` to do the same. */
export function install(entry: string): void {
  if ("bun" in process.versions || "deno" in process.versions)
    throw new Error("asyncio-ts/register needs Node. Elsewhere, build with asyncio-ts/plugin.");
  const synchronous = hasSoundHooks();
  if (synchronous)
    host.registerHooks!({
      load: (url, context, next) => rewriteLoaded(url, next(url, context), mapsAreRead()),
    });
  else registerOnThread(entry);
  rewriteWhenCompiled(synchronous);
  setEnvironmentData("asyncio-ts/register", entry);
  warnOfUnmappedCoverage();
}
