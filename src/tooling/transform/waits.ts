// Rewrites the places where a function suspends.
import type {
  AwaitExpression,
  ForOfStatement,
  Node,
  VariableDeclaration,
  YieldExpression,
} from "@babel/types";
import { checkAwaited, isChecked } from "./checks.js";
import type { Context } from "./context.js";
import { isConstant } from "./operands.js";
import { CHECKS, CLEANUP, ENTER, followedBy, LEAVE, through } from "./snippets.js";
import { childrenOf, namesIn } from "./syntax.js";

function noteSite(node: AwaitExpression, { edits, fn, site }: Context): void {
  if (isConstant(node.argument) || fn.topLevel) return;
  edits.wrap(node.argument, `(${fn.self()}?.at(${site(node)}),`, ")");
}

// Cleanup is marked in the async context, which a caller gets back whenever the function suspends.
// So the mark is taken off before each suspension, and put on again after it.

export function rewriteAwait(node: AwaitExpression, context: Context): void {
  const { edits, mode } = context;
  if (mode === "cleanup") {
    edits.wrap(node, ...followedBy(ENTER));
    edits.wrap(node.argument, ...followedBy(LEAVE));
    return noteSite(node, context);
  }
  if (mode !== "checked" || !isChecked(node.argument, context)) noteSite(node, context);
  checkAwaited(node.argument, node, context);
}

export function rewriteYield(node: YieldExpression, { edits, mode }: Context): void {
  if (mode !== "cleanup") return;
  edits.wrap(node, ...followedBy(ENTER));
  if (!node.argument) edits.close(node.end!, ` void ${LEAVE}`);
  else if (!node.delegate) edits.wrap(node.argument, ...followedBy(LEAVE));
  else edits.wrap(node.argument, ...through("uncheckedSteps", CLEANUP));
}

/** `outermost` is the loop with its labels. */
export function rewriteForAwait(node: ForOfStatement, outermost: Node, context: Context): void {
  const { edits, mode, fn } = context;
  if (mode === "checked") {
    edits.wrap(node.right, ...through("steps", `${context.site(node)},${fn.self()}`));
  } else if (mode === "unguarded") {
    edits.wrap(node.right, ...through("uncheckedSteps"));
  } else {
    edits.wrap(outermost, "try{", `}finally{${ENTER}}`);
    edits.wrap(node.right, ...through("uncheckedSteps", CLEANUP));
    return edits.wrap(node.body, `{${ENTER};`, "}");
  }
  checkAwaited(node.right, node, context);
}

/** `neighbours` has the names of all the `await using` declarations of the same block. */
function disposal(name: string, neighbours: string[], { mode }: Context): string {
  const [before, after] = through("disposer", mode === "cleanup" ? CLEANUP : "void 0");
  const declaration = `await using ${CHECKS}Dispose${name}=${before}${name}${after};`;
  if (mode !== "cleanup") return declaration;
  // Disposals run from last to first, so these two stand around them all. None stands in between,
  // because a resource that is null shares its tick with its neighbours.
  const mark = (step: string, outermost: string | undefined): string =>
    name === outermost ? `using ${CHECKS}${step}=${CLEANUP}?.${step};` : "";
  return mark("entering", neighbours[0]) + declaration + mark("leaving", neighbours.at(-1));
}

function asyncResources(node: Node): string[] {
  const declares = node.type === "VariableDeclaration" && node.kind === "await using";
  return declares ? node.declarations.flatMap(({ id }) => namesIn(id)) : [];
}

const resourcesByBlock = new WeakMap<Node, string[]>();

function resourcesIn(block: Node): string[] {
  const names = resourcesByBlock.get(block) ?? childrenOf(block).flatMap(asyncResources);
  resourcesByBlock.set(block, names);
  return names;
}

/** Turns `await using r = …` into a `const`, and a second declaration that disposes of it as cleanup. */
export function rewriteAwaitUsing(node: VariableDeclaration, parent: Node, context: Context): void {
  const { edits } = context;
  if (parent.type === "ForStatement") return;
  const neighbours = resourcesIn(parent);
  edits.replace(node.start!, "await", "");
  edits.replace(node.start!, "using", "const");
  for (const declarator of node.declarations) {
    const text = disposal(namesIn(declarator.id)[0]!, neighbours, context);
    if (parent.type === "ForOfStatement") return edits.wrap(parent.body, `{${text}`, "}");
    edits.close(declarator.end!, `;${text}`);
    if (declarator !== node.declarations.at(-1)) edits.replace(declarator.end!, ",", "const ");
  }
}
