// What the files of a program say about its frames.
import { join, sep } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { SourceMap, SourceMapPayload } from "node:module";
import { node } from "../core/support/builtins.js";
import { place as ownPlace } from "../core/support/place.js";
import type { StackFrame } from "../core/scheduling/services.js";

export const toPath = (file: string): string =>
  file.startsWith("file:") ? fileURLToPath(file) : file;

export const isLibraryFile = (file: string): boolean => file.startsWith(ownPlace().prefix);

export function shortPath(file: string): string {
  const here = join(process.cwd(), sep);
  return file.startsWith(here) ? file.slice(here.length) : file;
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
export function original(frame: StackFrame): StackFrame {
  if (!maps.has(frame.file)) maps.set(frame.file, readMap(frame.file));
  const known = maps.get(frame.file);
  const origin = known?.map.findOrigin(frame.line, frame.column);
  if (origin === undefined || !("fileName" in origin)) return frame;
  const file = toPath(new URL(origin.fileName, known!.url).href);
  return { ...frame, file, line: origin.lineNumber, column: origin.columnNumber };
}

export function sourceLine({ file, line }: StackFrame): string[] {
  try {
    return [`    ${node.fs.readFileSync(file, "utf8").split("\n")[line - 1]!.trim()}`];
  } catch {
    return [];
  }
}
