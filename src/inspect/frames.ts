import { join, sep } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { SourceMap, SourceMapPayload } from "node:module";
import { node } from "../core/support/builtins.js";
import { place as ownPlace } from "../core/support/place.js";
import type { StackFrame } from "../core/scheduling/services.js";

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

const toPath = (file: string): string => (file.startsWith("file:") ? fileURLToPath(file) : file);

/** The program's own frames, newest first. */
export function framesOf(site: Site | undefined): StackFrame[] {
  const library = ownPlace().prefix;
  const lines = typeof site?.stack === "string" ? site.stack.split("\n") : [];
  return lines.flatMap((text) => {
    const [, name = "", place, line, column] = FRAME.exec(text) ?? [];
    if (
      place === undefined ||
      /^(node:|ext:|native$|unknown$)/.test(place) ||
      toPath(place).startsWith(library)
    )
      return [];
    return [
      original({ function: name, file: toPath(place), line: Number(line), column: Number(column) }),
    ];
  });
}

const maps = new Map<string, { map: SourceMap; url: URL } | undefined>();

function readMap(file: string): { map: SourceMap; url: URL } | undefined {
  try {
    const reference = /\/\/# sourceMappingURL=(\S+)\s*$/.exec(
      node.fs.readFileSync(file, "utf8"),
    )![1]!;
    const inline = reference.startsWith("data:");
    const url = new URL(inline ? "" : reference, pathToFileURL(file));
    const text = inline
      ? Buffer.from(reference.split(",")[1]!, "base64")
      : node.fs.readFileSync(url);
    return { map: new node.module.SourceMap(JSON.parse(String(text)) as SourceMapPayload), url };
  } catch {
    // It is no file, or has no map that can be read.
    return undefined;
  }
}

/** Node maps frames itself only under `--enable-source-maps`, and those files then name no map. */
function original(frame: StackFrame): StackFrame {
  if (!maps.has(frame.file)) maps.set(frame.file, readMap(frame.file));
  const known = maps.get(frame.file);
  const origin = known?.map.findOrigin(frame.line, frame.column);
  if (origin === undefined || !("fileName" in origin)) return frame;
  const file = toPath(new URL(origin.fileName, known!.url).href);
  return { ...frame, file, line: origin.lineNumber, column: origin.columnNumber };
}

export function formatPlace({ file, line, column }: StackFrame): string {
  const here = join(process.cwd(), sep);
  return `${file.startsWith(here) ? file.slice(here.length) : file}:${line}:${column}`;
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
