// The comment `asyncio-ts: off`, at the top of a file, or just before or inside a function.
import type { Comment, File, Node } from "@babel/types";
import type { Origins } from "./origins.js";
import { parseFile } from "./parse.js";
import { firstWhere, type Span, Spans } from "./spans.js";
import { isFunction, nodesIn } from "./syntax.js";

/** The words begin the comment, where a reason may follow, or have a line of it to themselves. */
function turnsOff({ value }: Comment): boolean {
  return (
    /^[\s*]*asyncio-ts: *off(?![\w']|-\w)/.test(value) ||
    /^[ \t*]*asyncio-ts: *off[ \t]*$/m.test(value)
  );
}

/** One number that sorts as line and column do, since a source map gives no offset. */
const placeOf = ({ line, column }: { line: number; column: number }): number =>
  line * 2 ** 30 + column;

function spansIn(tree: File, file: string): Span<string>[] {
  const comments = (tree.comments ?? []).filter(turnsOff);
  if (comments.length === 0) return [];
  // Of those that begin together, the outermost stays first.
  const nodes = nodesIn(tree.program, true).sort((one, other) => one.start! - other.start!);
  const openings = new Spans(
    nodes.filter(isFunction).flatMap((value) => {
      const { body } = value;
      if (body.type !== "BlockStatement") return [];
      return { start: body.start!, end: body.body[0]?.start ?? body.end!, value };
    }),
  );
  const spans: Span<string>[] = [];
  const add = ({ loc }: Node): boolean =>
    spans.push({ start: placeOf(loc!.start), end: placeOf(loc!.end), value: file }) > 0;
  for (const comment of comments) {
    if (openings.some(comment.start!, add)) continue;
    // What comes next: a function, or a declaration or call that holds one.
    const next = nodes[firstWhere(nodes, ({ start }) => comment.end! <= start!)];
    const atTop = comment.end! <= (tree.program.body[0]?.start ?? Infinity);
    const isAttached = (node: Node): boolean =>
      node.loc!.start.line <= comment.loc!.end.line + 1 && nodesIn(node).some(isFunction);
    if (atTop && !(next && isAttached(next))) return [{ start: 0, end: Infinity, value: file }];
    if (next !== undefined) add(next);
  }
  return spans;
}

/** Gives a test for the nodes that are turned off. A compiler may have dropped the comment. */
export function optOuts(tree: File, file: string, origins: Origins): (node: Node) => boolean {
  const originals = origins.originals();
  const lists =
    originals.length === 0
      ? [spansIn(tree, file)]
      : originals
          .filter(({ code }) => code.includes("asyncio-ts:"))
          .map((each) => spansIn(parseFile(each.code, each.file, undefined), each.file));
  const byFile = new Map(
    lists.filter((list) => list.length > 0).map((list) => [list[0]!.value, new Spans(list)]),
  );
  if (byFile.size === 0) return () => false;
  return (node) => {
    const origin = originals.length === 0 ? { file, ...node.loc!.start } : origins.of(node);
    return byFile.get(origin.file)?.some(placeOf(origin), () => true) ?? false;
  };
}
