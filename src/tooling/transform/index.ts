import type { Node } from "@babel/types";
import remapping from "@jridgewell/remapping";
import { encodedMap } from "@jridgewell/trace-mapping";
import { RELEASES } from "../releases.js";
import { Edits } from "./edits.js";
import { optOuts } from "./opt-out.js";
import { Origins } from "./origins.js";
import { parseFile } from "./parse.js";
import { CHECKS, header, MARK, OWN_NAMES } from "./snippets.js";
import { nodesIn } from "./syntax.js";
import { rewriteProgram } from "./walk.js";

export interface TransformOptions {
  /** The file's path. Its extension tells the syntax. */
  file: string;
  /** What the task tree calls the file. */
  label: string;
  /** The specifier by which the rewritten code loads `asyncio-ts/checks`. */
  runtime: string;
  /** How to load it. By default, `import` if the code has module syntax, and otherwise `require`. */
  format?: "module" | "commonjs" | undefined;
  /** The map of an earlier tool, unless the code names it in a comment. It is only read. */
  inputMap?: object | undefined;
}

export interface Transformed {
  /** It has the lines of the input, and any `sourceMappingURL` comment that the input had. */
  code: string;
  /** Gives the map, as JSON: to the input, or on through the earlier tool's map to the original. */
  map(to: "input" | "original"): string;
}

/** A file without any of these has nothing to change, and need not be parsed. */
const OF_INTEREST = [
  /\b(?:async|await|catch|finally|then|fetch|dispose|asyncDispose|assertLoader|Promise)\b/,
  /Loader|Cache|afterCommit|beforeConnect|afterConnect/,
  // It may store or release by way of an async function from another file.
  /\?\?=|\|\|=|\.set\(/,
  /=(?<![=!<>]=|\b(?:const|let|var) [\w$]+ ?=)\s*[\w$.#]+\(/,
  new RegExp(`\\.(?:${RELEASES.join("|")})\\(`),
];

/** They come with the text of a rewritten function, when that is saved in a new file. */
function refuseOwnNames(program: Node): void {
  for (const node of nodesIn(program, true)) {
    if (node.type === "Identifier" && OWN_NAMES.includes(node.name))
      throw new SyntaxError(
        `Line ${node.loc!.start.line} uses ${node.name}, a name of the loader's.`,
      );
  }
}

/**
 * Makes each `await` of a file a cancel point. Gives `undefined` if there is nothing to change, the
 * file is turned off by a comment, or it has been rewritten already.
 * @throws {SyntaxError} It does not parse, or it uses a name that the transform declares.
 */
export function transform(code: string, options: TransformOptions): Transformed | undefined {
  const { file, label, runtime, format, inputMap } = options;
  if (!OF_INTEREST.some((sign) => sign.test(code)) || code.includes(MARK)) return undefined;
  const tree = parseFile(code, file, format);
  const { program } = tree;
  const origins = new Origins(code, file, label, inputMap);
  const edits = new Edits(code, tree.comments ?? []);
  const site = (node: Node): string => JSON.stringify(origins.describe(node));
  let sites = 0;
  const newSite = (): number => sites++;
  rewriteProgram(program, optOuts(tree, file, origins), { edits, site, newSite });
  if (!edits.changed) return undefined;
  if (code.includes(CHECKS)) refuseOwnNames(program);
  const asModule =
    format === undefined
      ? program.sourceType === "module" || /\.m[jt]s$/.test(file)
      : format === "module";
  // After the first comments, where test runners look for their settings.
  edits.text.prependRight(program.body[0]!.start!, header(runtime, asModule, sites));
  return {
    code: edits.text.toString(),
    map(to) {
      const own = edits.text.generateMap({ hires: "boundary", source: file }).toString();
      if (to === "input" || origins.map === undefined) return own;
      const earlier = encodedMap(origins.map);
      const resolved = { ...earlier, sourceRoot: undefined, sources: origins.map.resolvedSources };
      return remapping(own, (_, { depth }) =>
        depth === 1 ? (resolved as never) : null,
      ).toString();
    },
  };
}
