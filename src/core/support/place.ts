// Where the library's code is: in its own files, or inside a program's bundle. Bundlers empty or
// rewrite `import.meta`, each in its own way, so nothing that they may carry uses it.
import { basename, dirname, isAbsolute, join, sep } from "node:path";
import { node } from "./builtins.js";

export interface Place {
  /** The file that holds this code. */
  readonly file: string;
  readonly bundled: boolean;
  /** How the path of each of the library's files begins. A bundle has only the one. */
  readonly prefix: string;
}

function fileOnStack(): string {
  const prepareStackTrace: unknown = Reflect.get(Error, "prepareStackTrace");
  const { stackTraceLimit } = Error;
  // Reflect.set does not throw under --frozen-intrinsics.
  Reflect.set(Error, "stackTraceLimit", 1);
  Reflect.set(Error, "prepareStackTrace", (_: Error, [top]: NodeJS.CallSite[]) =>
    top?.getFileName(),
  );
  const name = String(new Error().stack);
  Reflect.set(Error, "prepareStackTrace", prepareStackTrace);
  Reflect.set(Error, "stackTraceLimit", stackTraceLimit);
  return name.startsWith("file:") ? node.url.fileURLToPath(name) : name;
}

function ownFile(): string {
  // `typeof` would not tell: webpack makes it "string" even in an ES module.
  try {
    return __filename;
  } catch {
    return fileOnStack();
  }
}

function find(): Place {
  const file = ownFile();
  const folder = dirname(file);
  const bundled =
    !basename(file).startsWith("asyncio-ts-") ||
    !node.fs.existsSync(join(folder, "asyncio-ts-pool-worker.cjs"));
  return { file, bundled, prefix: bundled ? file : folder + sep };
}

let found: Place | undefined;

export function place(): Place {
  return (found ??= find());
}

/**
 * Loads a package that the build copies into `dist/vendor`, out of the sight of bundlers. Where that copy
 * is out of reach or fails, as koffi does without its addon, it takes one that the user has installed.
 */
export function requirePackage(name: "koffi" | "cross-spawn"): unknown {
  const { file, bundled, prefix } = place();
  // The worker of a bundle has no file.
  const load = node.module.createRequire(isAbsolute(file) ? file : process.cwd() + sep);
  try {
    const dist = bundled ? join(load.resolve("asyncio-ts/package.json"), "../dist") : prefix;
    return load(join(dist, "vendor", `${name}.cjs`));
  } catch (ownFailure) {
    try {
      return load(name);
    } catch (failure) {
      throw new AggregateError([ownFailure, failure], `Cannot load ${name}`);
    }
  }
}
