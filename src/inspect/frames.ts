import type { StackFrame } from "../core/scheduling/services.js";
import { isLibraryFile, original, shortPath, toPath } from "./sources.js";

/** A place in a program. Its text is made only if it is asked for. */
export type Site = { readonly stack?: string | undefined };

export function captureSite(): Site {
  const limit = Error.stackTraceLimit;
  // The library's own frames come first, and must leave room for the program's.
  Reflect.set(Error, "stackTraceLimit", 40);
  const site = new Error();
  Reflect.set(Error, "stackTraceLimit", limit);
  return site;
}

const FRAME = /^\s+at (?:async )?(?:(.*?) \()?(.+?):(\d+):(\d+)\)?$/;

/** The program's own frames, newest first. */
export function framesOf(site: Site | undefined): StackFrame[] {
  const lines = typeof site?.stack === "string" ? site.stack.split("\n") : [];
  return lines.flatMap((text) => {
    const [, name = "", place, line, column] = FRAME.exec(text) ?? [];
    if (
      place === undefined ||
      /^(node:|ext:|native$|unknown$)/.test(place) ||
      isLibraryFile(toPath(place))
    )
      return [];
    return [
      original({ function: name, file: toPath(place), line: Number(line), column: Number(column) }),
    ];
  });
}

export function formatPlace({ file, line, column }: StackFrame): string {
  return `${shortPath(file)}:${line}:${column}`;
}

/** The newest of the program's places in `site`, if it has one. */
export function placeOf(site: Site | undefined): string | undefined {
  const [frame] = framesOf(site);
  return frame && formatPlace(frame);
}

/** For the end of a phrase: " at file:line:column", or nothing. */
export function at(place: string | undefined): string {
  return place === undefined ? "" : ` at ${place}`;
}
