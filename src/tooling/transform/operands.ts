// What an `await` waits for: work that it starts, or work that has started already.
import type { Node } from "@babel/types";
import { bare, invokes, isAccess, isCall, isNamed, splitAccess } from "./syntax.js";

const COMBINATORS = ["all", "allSettled", "any", "race", "resolve"];
const CONTINUATIONS = ["then", "catch", "finally"];

/** The expressions of which one gives the value of `operand`. */
export function branchesOf(operand: Node): Node[] {
  const node = bare(operand);
  switch (node.type) {
    case "ConditionalExpression":
      return [node.consequent, node.alternate].flatMap(branchesOf);
    case "LogicalExpression":
      return [node.left, node.right].flatMap(branchesOf);
    case "SequenceExpression":
      return branchesOf(node.expressions.at(-1)!);
    default:
      return [node];
  }
}

/** The work behind `branch`, through arrays, `Promise.all` and its kin, and chains of `then`. */
export function sourcesOf(branch: Node): Node[] {
  const through = (nodes: (Node | null)[]): Node[] =>
    nodes.flatMap((node) => (node === null ? [] : branchesOf(node))).flatMap(sourcesOf);
  if (branch.type === "ArrayExpression") return through(branch.elements);
  if (branch.type === "SpreadElement") return through([branch.argument]);
  const method = isCall(branch) ? splitAccess(branch.callee) : undefined;
  if (method === undefined || !isCall(branch)) return [branch];
  if (CONTINUATIONS.includes(method.name)) return through([method.object]);
  const combines = isNamed(method.object, "Promise") && COMBINATORS.includes(method.name);
  return combines ? through(branch.arguments) : [branch];
}

export function isConstant(node: Node): boolean {
  return (
    node.type.endsWith("Literal") || node.type === "UnaryExpression" || isNamed(node, "undefined")
  );
}

/** Whether `branch` is a call, and nothing that it waits for is under way before it. */
export function startsWork(branch: Node): boolean {
  return invokes(branch) && sourcesOf(branch).every((node) => invokes(node) || isConstant(node));
}

/** The variables that hold a promise, or an array of them, which `operand` waits for. */
export function promiseNames(operand: Node): string[] {
  return branchesOf(operand)
    .flatMap(sourcesOf)
    .map((node) => (isAccess(node) && node.computed ? bare(node.object) : node))
    .flatMap((node) => (node.type === "Identifier" ? [node.name] : []));
}
