// Source maps for the CommonJS that Node loads. The sources are copied into dist: that is how task
// stacks tell the library's frames from a program's once Node has mapped them.
import { cpSync, existsSync, writeFileSync } from "node:fs";
import { decodedMappings, encodedMappings, TraceMap } from "@jridgewell/trace-mapping";

const IN_STACKS = /^(?:[\w$#]+\(|(?:new|await|throw)\b)/;

/**
 * Node decodes a whole map for the first stack that passes through it, and tsx turns that on for everyone.
 * So this keeps only what a stack or a breakpoint needs: each line of the source, and each call.
 */
function thinned(map, code) {
  const lines = code.split("\n");
  const mappings = [[], ...decodedMappings(new TraceMap(map.toString()))].map((segments, line) =>
    segments
      .filter(
        ([column, , sourceLine], at) =>
          sourceLine !== segments[at - 1]?.[2] || IN_STACKS.test(lines[line].slice(column)),
      )
      .map((segment) => segment.slice(0, 4)),
  );
  return encodedMappings(new TraceMap({ version: 3, sources: map.sources, names: [], mappings }));
}

/** Writes the map of `file`, and gives its code. That has Rolldown's lines, after "use strict". */
export function withSourceMap(code, file, map) {
  // An entry point may only pass on the names of other chunks.
  if (!map?.sources.length) return code;
  const sources = map.sources.map((source) => source.replace(/^\.\.\//, ""));
  for (const source of sources.filter(existsSync)) cpSync(source, `dist/${source}`);
  const written = {
    version: 3,
    sources,
    // What the build itself makes has no file.
    sourcesContent: sources.map((source, at) =>
      existsSync(source) ? null : map.sourcesContent[at],
    ),
    names: [],
    mappings: thinned(map, code),
  };
  writeFileSync(`dist/${file}.map`, JSON.stringify(written));
  // Node 20's test coverage forgets the line ends of a mapped file, and fails on code past the shorter
  // length that it then believes in. It reads this file where the package is linked, as in a workspace.
  const padding = " ".repeat(code.split("\n").length + 2);
  return `${code}\n${padding}\n//# sourceMappingURL=${file}.map\n`;
}
