// Finds the statements between an `await` that acquires something and the `try` that releases it.
import type { Node, TryStatement } from "@babel/types";
import { isRelease, nameOf, onlyReports } from "./calls.js";
import {
  bare,
  childrenOf,
  invokes,
  isAccess,
  isCall,
  isFunction,
  namesIn,
  nodesIn,
  splitAccess,
} from "./syntax.js";

/** `lock` for `lock.acquire()`, and `this.pool` for `this.pool.connect()`. */
function subjectOf(node: Node): string[] {
  const at = bare(node);
  if (at.type === "Identifier") return [at.name];
  if (isCall(at))
    return isAccess(bare(at.callee)) ? subjectOf(at.callee) : at.arguments.flatMap(subjectOf);
  if (!isAccess(at)) return [];
  if (at.object.type !== "ThisExpression") return subjectOf(at.object);
  return namesIn(at.property.type === "PrivateName" ? at.property.id : at.property);
}

/** The names by which later code could release what `statement` has acquired. */
function handlesOf(statement: Node): string[] {
  return nodesIn(statement).flatMap((node) => {
    if (node.type === "VariableDeclarator") return namesIn(node.id);
    if (node.type === "AssignmentExpression")
      return [...namesIn(node.left), ...subjectOf(node.left)];
    return node.type === "AwaitExpression" ? subjectOf(node.argument) : [];
  });
}

function mayAcquire(statement: Node): boolean {
  // `await using` releases by itself, and a loop's awaits are steps that must stay cancellable.
  if (statement.type === "VariableDeclaration" && statement.kind === "await using") return false;
  return !isLoop(statement) && nodesIn(statement).some(({ type }) => type === "AwaitExpression");
}

function isLoop({ type }: Node): boolean {
  return /^(For|ForIn|ForOf|While|DoWhile)Statement$/.test(type);
}

/** The nodes of a `catch` or `finally` block, but for its logging and measuring. */
function releasingNodes(node: Node): Node[] {
  return onlyReports(node) ? [] : [node, ...childrenOf(node).flatMap(releasingNodes)];
}

/** Whether `cleanup` does more than log, measure and throw. */
export function mayRelease(cleanup: Node): boolean {
  return releasingNodes(cleanup).some(
    (node) =>
      (invokes(node) && !nameOf(node).endsWith("Error")) ||
      /^(Assignment|Update|Unary)Expression$/.test(node.type),
  );
}

/** Whether `branch` is like `work().finally(release)`, where a check before it would skip the release. */
export function releasesAfterwards(branch: Node): boolean {
  if (!isCall(branch)) return false;
  const method = splitAccess(branch.callee);
  if (method === undefined || !/^(then|catch|finally)$/.test(method.name)) return false;
  const handler = branch.arguments[method.name === "then" ? 1 : 0];
  const releases =
    handler !== undefined &&
    (method.name === "finally"
      ? !isFunction(handler) || mayRelease(handler.body)
      : nodesIn(handler, true).some(isRelease));
  return releases || releasesAfterwards(method.object);
}

/** The index of the statement that acquires what `guard` releases, or -1. */
function acquirer(statements: Node[], since: number, guard: TryStatement): number {
  const cleanup = [guard.handler, guard.finalizer].flatMap((part) =>
    part ? releasingNodes(part) : [],
  );
  const mentioned = new Set(
    cleanup.flatMap((node) => (node.type === "Identifier" ? node.name : [])),
  );
  const named = statements.findIndex(
    (each) =>
      mayAcquire(each) &&
      each.type !== "TryStatement" &&
      handlesOf(each).some((name) => mentioned.has(name)),
  );
  if (named >= 0 || !guard.finalizer) return named;
  // A `finally` that names nothing acquired may still release it, through a function or a flag.
  if (!mayRelease(guard.finalizer)) return -1;
  return statements.findIndex((each, index) => index >= since && mayAcquire(each));
}

/** The statements of a block in which a cancel would leak what an earlier one has acquired. */
export function unguardedStatements(statements: Node[]): Set<Node> {
  const unguarded = new Set<Node>();
  let since = 0;
  for (const [index, statement] of statements.entries()) {
    if (statement.type !== "TryStatement") continue;
    const first = acquirer(statements.slice(0, index), since, statement);
    since = index + 1;
    // An earlier `try` has checks of its own: it may be all that the function is there to do.
    for (const between of first < 0 ? [] : statements.slice(first + 1, index)) {
      if (between.type !== "TryStatement") unguarded.add(between);
    }
  }
  return unguarded;
}
