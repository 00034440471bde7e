// The transform is a file of its own, so that a start with a warm cache never loads the parser.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { Transformed, TransformOptions } from "../transform/index.js";
import { DIST } from "./files.js";

/** What the build makes of src/tooling/transform/. */
const FILE = join(DIST, "transform.js");

let loaded: typeof import("../transform/index.js") | undefined;
let version: string | undefined;

export class NotLoaded extends Error {}
let mayRequire = true;

/** For the thread of `module.register`, where Node 22 cannot require an ES module. */
export async function importingTransform<T>(action: () => T): Promise<T> {
  mayRequire = false;
  try {
    return action();
  } catch (error) {
    if (!(error instanceof NotLoaded)) throw error;
    loaded = (await import(pathToFileURL(FILE).href)) as typeof loaded;
    return action();
  }
}

export function transform(code: string, options: TransformOptions): Transformed | undefined {
  if (loaded === undefined && !mayRequire) throw new NotLoaded();
  loaded ??= createRequire(import.meta.url)(FILE) as NonNullable<typeof loaded>;
  return loaded.transform(code, options);
}

type ContextPass = typeof import("../context/index.js");

/** The second pass, for browsers. It throws for a file that it cannot rewrite, which ends the build. */
export const addContext: ContextPass["addContext"] = (code, options, checked) => {
  const pass = createRequire(import.meta.url)(join(DIST, "context.js")) as ContextPass;
  try {
    return pass.addContext(code, options, checked);
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new Error(
      `asyncio-ts cannot carry the current task through ${options.file}: ${reason}\n` +
        "If the file runs in no task, name it in the plugin's exclude.",
      { cause },
    );
  }
};

export function digest(...parts: (string | Buffer)[]): string {
  const hash = createHash("sha256");
  for (const part of parts) hash.update(part).update("\0");
  return hash.digest("hex");
}

/** Changes with each release, and with each build that changes the transform. */
export function transformVersion(): string {
  return (version ??= digest(readFileSync(FILE), readFileSync(join(DIST, "../package.json"))));
}

/** Of several such comments, the last one counts. */
export function withInlineMap(code: string, map: string): string {
  const data = Buffer.from(map).toString("base64");
  return `${code}\n//# sourceMappingURL=data:application/json;base64,${data}`;
}

export function refusal(file: string, error: unknown): string {
  const cause = error instanceof Error ? error.message : String(error);
  return `asyncio-ts could not rewrite ${file}, so its awaits are not cancel points: ${cause}`;
}

/** For a file that is rewritten, but has async functions that cannot be. */
export function shortfall(file: string, gap: string): string {
  return `asyncio-ts could not rewrite all of ${file}, so some awaits are not cancel points: ${gap}`;
}

export const WARNING = { code: "ASYNCIO_LOADER" };
