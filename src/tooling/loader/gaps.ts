// Says so where Node leaves the loader no way to do its job.
import { createRequire } from "node:module";
import { isMainThread } from "node:worker_threads";
import { isOwnScript } from "./files.js";
import { WARNING } from "./transformer.js";

const STATIC_IMPORT =
  /(?:^|;)[^\S\r\n]*(?:import|(?:import|export)\b[^"'`;()=]*?\bfrom)\s*["'](.+?)["']/gm;

function leadsToOwnScript(specifier: string, from: string): boolean {
  try {
    return isOwnScript(createRequire(from).resolve(specifier));
  } catch {
    return specifier.startsWith("#") || specifier.startsWith("file:");
  }
}

/** `module.register` does not see what an ES module imports when that module is required. */
export function warnOfUnseenImports(code: string, file: string): void {
  const unseen = [...code.matchAll(STATIC_IMPORT)]
    .map((match) => match[1]!)
    .filter((specifier) => leadsToOwnScript(specifier, file));
  if (unseen.length === 0) return;
  process.emitWarning(
    `${file} is an ES module loaded by require(), so on Node ${process.versions.node} asyncio-ts ` +
      `cannot rewrite what it is the first to import (${unseen.join(", ")}). ` +
      `Load it with import, or use Node 22.22.3, 24.11.1 or later.`,
    WARNING,
  );
}

/** Coverage counts in characters, and Node's test runner reads maps only when it is told to. */
export function warnOfUnmappedCoverage(): void {
  const { NODE_V8_COVERAGE = "", NODE_TEST_CONTEXT, NODE_OPTIONS } = process.env;
  if (!isMainThread || !NODE_TEST_CONTEXT || !NODE_V8_COVERAGE.includes("node-coverage-")) return;
  const flags = [...process.execArgv, NODE_OPTIONS].join(" ");
  // Node 20 reads them always, but drifts by a character for each line.
  const old = process.versions.node.startsWith("20.");
  if (!old && flags.includes("--enable-source-maps")) return;
  process.emitWarning(
    "With asyncio-ts/register, Node's test coverage shows the wrong lines unless you add " +
      `--enable-source-maps${old ? " and use Node 22 or later" : ""}.`,
    WARNING,
  );
}
