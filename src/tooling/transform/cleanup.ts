// Rewrites the code that counts as cleanup, in which there are no checks.
import type { BlockStatement, CatchClause, Node, TryStatement } from "@babel/types";
import type { Context } from "./context.js";
import { asCleanup, ask, CLEANUP, ENTER, ERROR, through } from "./snippets.js";
import {
  bare,
  type Call,
  invokes,
  isAccess,
  isFunction,
  isNamed,
  nodesIn,
  splitAccess,
} from "./syntax.js";

/** Whether any code but the block's own can run in it. Getters and the like do not count. */
export function reachesOut(block: Node): boolean {
  return nodesIn(block).some(
    (node) =>
      invokes(node) ||
      /^(Await|Yield)Expression$|^ForOfStatement$/.test(node.type) ||
      (node.type === "VariableDeclaration" && node.kind === "await using"),
  );
}

const beginCleanup = ({ fn }: Context): string =>
  fn.waits ? `${fn.self()}?.cleanup()` : ask("cleanup");

/** Where a block's statements begin, after any directives. */
function bodyStart({ start, directives }: BlockStatement): number {
  return directives.at(-1)?.end ?? start! + 1;
}

/** The statements of a block, or the place where an arrow function's expression becomes one. */
export interface Body {
  readonly node: Node;
  readonly start: number;
  readonly end: number;
}

export function bodyOf(block: BlockStatement): Body {
  return { node: block, start: bodyStart(block), end: block.end! - 1 };
}

/**
 * Makes `body` cleanup, and gives the context inside it. A `finally` block and a dispose method also
 * hold a pending cancel.
 */
export function rewriteCleanup(body: Body, holds: boolean, context: Context): Context {
  const { edits } = context;
  if (!reachesOut(body.node)) return context;
  if (context.mode === "cleanup") {
    // A `finally` block inside other cleanup, which may go on long after it.
    edits.open(body.start, `${ENTER};${CLEANUP}?.hold();try{`);
    edits.close(body.end, `;}finally{${CLEANUP}?.letGo()}`);
  } else {
    const [before, after] = asCleanup(beginCleanup(context) + (holds ? "?.hold()" : ""), false);
    edits.open(body.start, `;${before}`);
    edits.close(body.end, after);
  }
  return { ...context, mode: "cleanup" };
}

function canTakeCancel({ block }: TryStatement, { fn }: Context): boolean {
  if (fn.topLevel) return false;
  return fn.waits || nodesIn(block).some((node) => isNamed(node, "throwIfCancelled"));
}

/** Gives the context inside the clause. */
export function rewriteCatch(
  clause: CatchClause,
  statement: TryStatement,
  context: Context,
): Context {
  const { edits, mode, fn } = context;
  const { param, body } = clause;
  if (mode === "cleanup") {
    edits.wrap(body, `{${ENTER};`, "}");
    return context;
  }
  const rethrows = canTakeCancel(statement, context);
  if (!rethrows && !reachesOut(clause)) return context;
  const name = param?.type === "Identifier" ? param.name : ERROR;
  const begin = rethrows ? `${fn.self()}?.caught(${name})` : beginCleanup(context);
  const [before, after] = asCleanup(begin, rethrows);
  if (param && name === ERROR) {
    edits.open(param.start!, `${ERROR}){${before}let `);
    edits.replace(param.end!, ")", `=${ERROR};`);
    edits.close(body.end!, `${after}}`);
  } else {
    edits.wrap(body, `${param ? "" : `(${ERROR})`}{${before}`, `${after}}`);
  }
  return { ...context, mode: "cleanup" };
}

/** Whether `member`, of a class or an object, is named `[Symbol.dispose]` or `[Symbol.asyncDispose]`. */
export function isDisposeMember(member: Node): boolean {
  if (!("computed" in member && "key" in member) || member.computed !== true) return false;
  const key = splitAccess(member.key);
  return (
    isNamed(key?.object, "Symbol") && (key?.name === "dispose" || key?.name === "asyncDispose")
  );
}

/** Brackets cannot go around `super`, and would end an optional chain early. */
function receiverOf(call: Call): Node | undefined {
  const callee = bare(call.callee);
  if (!isAccess(callee) || callee.object.type === "Super") return undefined;
  const continues = callee.type === "OptionalMemberExpression" && !callee.optional;
  return continues ? undefined : callee.object;
}

/** The callbacks of `promise.catch(…)`, `.finally(…)` and `.then(_, …)` are cleanup too. */
export function rewriteHandlers(call: Call, parent: Node, { edits }: Context): void {
  const name = splitAccess(call.callee)?.name;
  if (name !== "catch" && name !== "finally" && name !== "then") return;
  const handler = call.arguments[name === "then" ? 1 : 0];
  if (handler === undefined || handler.type === "SpreadElement") return;
  if (parent.type === "Decorator" || (isFunction(handler) && !reachesOut(handler.body))) return;
  // Nothing else can hold an arrow function that is written here, so nothing can miss it.
  const receiver = handler.type === "ArrowFunctionExpression" ? undefined : receiverOf(call);
  if (receiver) edits.wrap(receiver, ...through("handling", JSON.stringify(name)));
  else edits.wrap(handler, ...through(name === "finally" ? "finalizer" : "unchecked"));
}
