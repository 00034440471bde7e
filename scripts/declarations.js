// A project for a browser or workerd has no @types/node, and TypeScript gives it the same declarations.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";

const IGNORE = "// @ts-ignore Without @types/node, this is `any`.";

const OF_NODE = /"node:|\bNodeJS\.|\bBuffer\b|typeof (globalThis\.)?(setImmediate|process)\b/;
const COMMENT = /^\s*(\/\*\*|\*|\/\/)/;
const DISPOSAL = /Disposable\b|Symbol\.(asyncD|d)ispose/;

/** Lets each line that names one of Node's types compile without them. */
export function tolerateMissingTypes(folder) {
  for (const name of readdirSync(folder, { recursive: true, encoding: "utf8" })) {
    if (!name.endsWith(".d.ts")) continue;
    const text = readFileSync(`${folder}/${name}`, "utf8");
    const lines = text
      .split("\n")
      .map((line) => (OF_NODE.test(line) && !COMMENT.test(line) ? `${IGNORE}\n${line}` : line));
    // Otherwise @types/node would be what brings these.
    if (DISPOSAL.test(text)) lines.unshift('/// <reference lib="esnext.disposable" />');
    writeFileSync(`${folder}/${name}`, lines.join("\n"));
  }
}

/** The text of a declaration file, as the compiler wrote it. */
export const readDeclarationFile = (path) =>
  readFileSync(path, "utf8").replaceAll(`${IGNORE}\n`, "");
