// Where the loader puts its checks, as far as the rules need to know.
import { isShielded } from "./library.js";
import {
  calledName,
  type Context,
  functionOf,
  inCleanup,
  type Node,
  parentOf,
  unwrap,
} from "./syntax.js";

// Copies of what the transform knows, so that the plugin is built as one file.
const RELEASES = /^(release|close|end|destroy|dispose|rollback|unlock)$/;
const OFF = /^[\s*]*asyncio-ts: *off(?![\w']|-\w)/m;

/** Whether a comment turns the loader off for the file, or for a function around `node`. */
function isOff({ sourceCode }: Context, node: Node): boolean {
  const comments = sourceCode.getAllComments().filter(({ value }) => OFF.test(value));
  return comments.some((comment) => {
    const { line } = comment.loc!.end;
    const before = sourceCode.getTokenBefore(comment);
    if (!before && sourceCode.lines[line]?.trim() === "") return true;
    for (let fn = functionOf(node); fn; fn = functionOf(fn)) {
      if (fn.loc!.start.line === line + 1 || fn.body.range![0] === before?.range[0]) return true;
    }
    return false;
  });
}

function isInCleanup(node: Node): boolean {
  const fn = functionOf(node);
  return inCleanup(node) || (fn !== undefined && isInCleanup(fn));
}

function isWork(node: Node): boolean {
  const call = unwrap(node);
  return call.type === "CallExpression" && !RELEASES.test(calledName(call));
}

/** Whether the loader throws a pending cancel at `node`: an awaited or returned call, or a `for await`. */
export function isCheck(context: Context, node: Node): boolean {
  const fn = functionOf(node);
  if (!fn?.async) return false;
  const parent = parentOf(node)!;
  const checked =
    node.type === "ForOfStatement"
      ? node.await
      : node.type === "AwaitExpression"
        ? isWork(node.argument)
        : (parent.type === "ReturnStatement" || fn.body === node) && isWork(node);
  return checked && !isInCleanup(node) && !isShielded(context, node) && !isOff(context, node);
}
