import { parse, type ParserPlugin } from "@babel/parser";
import type { File } from "@babel/types";

function pluginsFor(file: string): ParserPlugin[] {
  const common: ParserPlugin[] = [
    "decoratorAutoAccessors",
    "deferredImportEvaluation",
    "deprecatedImportAssert",
    "sourcePhaseImports",
  ];
  if (/\.[cm]?ts$/.test(file)) return [...common, "typescript"];
  return file.endsWith(".tsx") ? [...common, "typescript", "jsx"] : [...common, "jsx"];
}

/** Parses generously, since the runtime has the last word on what is valid. */
export function parseFile(code: string, file: string, format: string | undefined): File {
  const attempt = (decorators: ParserPlugin): File =>
    parse(code, {
      sourceType: format === "module" ? "module" : "unambiguous",
      plugins: [...pluginsFor(file), decorators],
      allowReturnOutsideFunction: true,
      allowNewTargetOutsideFunction: true,
      allowUndeclaredExports: true,
      attachComment: false,
    });
  try {
    return attempt("decorators");
  } catch {
    // TypeScript's older kind, which may stand on a parameter.
    return attempt("decorators-legacy");
  }
}
