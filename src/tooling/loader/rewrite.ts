// Rewrites one file for Node, on whichever thread is loading it.
import { readFileSync } from "node:fs";
import type { LoadFnOutput } from "node:module";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { TransformOptions } from "../transform/index.js";
import { cached } from "./cache.js";
import { DIST, isOwnScript, labelOf } from "./files.js";
import {
  digest,
  NotLoaded,
  refusal,
  shortfall,
  transform,
  transformVersion,
  WARNING,
  withInlineMap,
} from "./transformer.js";

// Named in full, since a file elsewhere in a workspace may have no way to the package.
const CHECKS_PATH = join(DIST, "checks.cjs");
const CHECKS_URL = pathToFileURL(join(DIST, "checks.js")).href;

const ROOT = process.cwd();
const REFUSED = "\n/* asyncio-ts: not rewritten */";

interface Setting {
  file: string;
  label: string;
  format: TransformOptions["format"];
  mapped: boolean;
}

/** A statement that gives the warning, so that a file from the cache gives it too. */
function warning(message: string, isModule: boolean): string {
  const warn = `globalThis.process.emitWarning(...${JSON.stringify([message, WARNING])});`;
  const early = `import "data:text/javascript;base64,${Buffer.from(warn).toString("base64")}";`;
  return isModule ? early : warn;
}

/** Whether the last line is our warning. Anywhere else, that text may be in a string. */
function warnsAlready(code: string): boolean {
  const last = code.slice(code.lastIndexOf("\n"));
  return last.startsWith(`${REFUSED};globalThis.`) || last.startsWith(`${REFUSED};import `);
}

/** Gives "" if there is nothing to change. */
function rewritten(code: string, setting: Setting): string {
  const { file, label, format, mapped } = setting;
  const runtime = format === "commonjs" ? CHECKS_PATH : CHECKS_URL;
  const result = transform(code, { file, label, runtime, format });
  if (result === undefined) return "";
  // Only the syntax tells what a typeless file is, and `require` takes no URL.
  if (format === undefined && !result.asModule)
    return rewritten(code, { ...setting, format: "commonjs" });
  const { gap, asModule } = result;
  const text = gap ? `${result.code}\n;${warning(shortfall(file, gap), asModule)}` : result.code;
  return mapped ? withInlineMap(text, result.map("original")) : text;
}

/** A map in a file of its own can change while the code does not. */
function separateMap(code: string, file: string): string {
  const at = code.lastIndexOf("sourceMappingURL=");
  const name = at < 0 ? undefined : /^\w+=(?!data:)([^\s*]+)/.exec(code.slice(at))?.[1];
  try {
    return name === undefined ? "" : readFileSync(new URL(name, pathToFileURL(file)), "utf8");
  } catch {
    return "";
  }
}

/** The file itself gives the warning, so a file that Node refuses too gets only Node's error. */
function withWarning(code: string, file: string, isModule: boolean, error: unknown): string {
  // Nothing accepts a file that ends too soon, and more text would change the error.
  if (((error as { pos?: number }).pos ?? -1) >= code.trimEnd().length) return code;
  return `${code}${REFUSED};${warning(refusal(file, error), isModule)}`;
}

/** What was rewritten last, which saves parsing it only to find that out. */
let latest: string | undefined;

/** `kind` is Node's name for the format, if it is known yet. */
export function rewrite(
  code: string,
  file: string,
  kind: string | null | undefined,
  mapped: boolean,
): string {
  // CommonJS can come by twice: through the load hook, and then as it is compiled.
  if (code === latest || warnsAlready(code)) return code;
  const format = (["module", "commonjs"] as const).find((each) => kind?.startsWith(each));
  const setting = { file, label: labelOf(file, ROOT), format, mapped };
  const key = digest(
    transformVersion() + DIST + JSON.stringify(setting),
    code,
    separateMap(code, file),
  );
  try {
    latest = cached(key, () => rewritten(code, setting));
    return latest || code;
  } catch (error) {
    if (error instanceof NotLoaded) throw error;
    return withWarning(code, file, format === "module", error);
  }
}

const decoder = new TextDecoder();

export function rewriteLoaded(url: string, loaded: LoadFnOutput, mapped: boolean): LoadFnOutput {
  const { source, format } = loaded;
  // CommonJS that comes with no source is rewritten when it is compiled.
  if (!source || !url.startsWith("file:")) return loaded;
  if (format && !/^(module|commonjs|typescript)/.test(format)) return loaded;
  const file = fileURLToPath(url);
  if (!isOwnScript(file)) return loaded;
  const code = typeof source === "string" ? source : decoder.decode(source);
  const result = rewrite(code, file, format, mapped);
  return result === code ? loaded : { ...loaded, source: result };
}
