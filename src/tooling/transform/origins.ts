// Where code came from, when an earlier tool such as tsx has compiled it.
import { readFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { Node } from "@babel/types";
import { originalPositionFor, sourceContentFor, TraceMap } from "@jridgewell/trace-mapping";

export interface Origin {
  readonly file: string;
  readonly line: number;
  /** From 0. */
  readonly column: number;
}

/** The map that `code` names in its last comment, if it can be read. */
function namedMap(code: string, file: string): TraceMap | undefined {
  const comment = code.slice(code.lastIndexOf("//# sourceMappingURL="));
  const reference = /^\/\/# sourceMappingURL=(\S+)\s*$/.exec(comment)?.[1];
  if (reference === undefined) return undefined;
  try {
    if (reference.startsWith("data:")) {
      return new TraceMap(Buffer.from(reference.split(",")[1]!, "base64").toString());
    }
    const url = new URL(reference, pathToFileURL(file));
    const beside = dirname(fileURLToPath(url)) === dirname(file);
    return new TraceMap(readFileSync(url, "utf8"), beside ? undefined : url.href);
  } catch {
    return undefined;
  }
}

export class Origins {
  readonly map: TraceMap | undefined;
  readonly #file: string;
  readonly #label: string;

  constructor(code: string, file: string, label: string, inputMap: object | undefined) {
    this.#file = file;
    this.#label = label;
    this.map = inputMap === undefined ? namedMap(code, file) : new TraceMap(inputMap as never);
  }

  #pathOf(source: string): string {
    return source.startsWith("file:")
      ? fileURLToPath(source)
      : resolve(dirname(this.#file), source);
  }

  of({ loc }: Node): Origin {
    const { line, column } = loc!.start;
    const found = this.map && originalPositionFor(this.map, { line, column });
    if (found?.source === undefined || found.source === null)
      return { file: this.#file, line, column };
    return { file: this.#pathOf(found.source), line: found.line, column: found.column };
  }

  /** As `file:line:column`, for the task tree. */
  describe(node: Node): string {
    const { file, line, column } = this.of(node);
    const label = file === this.#file ? this.#label : join(this.#label, relative(this.#file, file));
    return `${label}:${line}:${column + 1}`;
  }

  /** The files that the code was compiled from, as far as their text can be had. */
  originals(): { file: string; code: string }[] {
    const { map } = this;
    return (map?.resolvedSources ?? []).flatMap((source) => {
      try {
        const file = this.#pathOf(source);
        return { file, code: sourceContentFor(map!, source) ?? readFileSync(file, "utf8") };
      } catch {
        return [];
      }
    });
  }
}
