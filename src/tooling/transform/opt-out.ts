// The comment `asyncio-ts: off`, at the top of a file, or just before or inside a function.
import type { Comment, File, Node } from "@babel/types";
import type { Origin, Origins } from "./origins.js";
import { parseFile } from "./parse.js";
import { isFunction, nodesIn } from "./syntax.js";

const OFF = /^[\s*]*asyncio-ts: *off\b/m;

interface Range {
  readonly file: string;
  /** Left out for the whole file. */
  readonly node?: Node;
}

function rangeOf(comment: Comment, tree: File, nodes: Node[], file: string): Range[] {
  const before = ({ start }: Node): boolean => comment.end! <= start!;
  const opens = (body: Node[]): boolean => body.length === 0 || before(body[0]!);
  const inside = nodes.find(
    (node) =>
      isFunction(node) &&
      node.body.type === "BlockStatement" &&
      node.body.start! < comment.start! &&
      comment.end! < node.body.end! &&
      opens(node.body.body),
  );
  if (inside !== undefined) return [{ file, node: inside }];
  // The outermost of what comes next: a function, or a declaration or call that holds one.
  const next = nodes
    .filter(before)
    .reduce<Node | undefined>(
      (first, node) => (first === undefined || node.start! < first.start! ? node : first),
      undefined,
    );
  const attached =
    next !== undefined &&
    next.loc!.start.line <= comment.loc!.end.line + 1 &&
    nodesIn(next).some(isFunction);
  if (!attached && opens(tree.program.body)) return [{ file }];
  return next === undefined ? [] : [{ file, node: next }];
}

function rangesIn(tree: File, file: string): Range[] {
  const comments = (tree.comments ?? []).filter(({ value }) => OFF.test(value));
  const nodes = comments.length === 0 ? [] : nodesIn(tree.program, true);
  return comments.flatMap((comment) => rangeOf(comment, tree, nodes, file));
}

function covers({ file, node }: Range, origin: Origin): boolean {
  if (file !== origin.file || node === undefined) return file === origin.file;
  const compare = ({ line, column }: { line: number; column: number }): number =>
    origin.line - line || origin.column - column;
  return compare(node.loc!.start) >= 0 && compare(node.loc!.end) < 0;
}

/** Gives a test for the nodes that are turned off. A compiler may have dropped the comment. */
export function optOuts(tree: File, file: string, origins: Origins): (node: Node) => boolean {
  const originals = origins.originals();
  const ranges =
    originals.length === 0
      ? rangesIn(tree, file)
      : originals
          .filter(({ code }) => code.includes("asyncio-ts:"))
          .flatMap((each) => rangesIn(parseFile(each.code, each.file, undefined), each.file));
  if (ranges.length === 0) return () => false;
  return (node) => {
    const origin = originals.length === 0 ? { file, ...node.loc!.start } : origins.of(node);
    return ranges.some((range) => covers(range, origin));
  };
}
