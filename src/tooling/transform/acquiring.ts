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

/** The names that the `catch` and `finally` blocks of `guard` use. */
function mentionedBy({ handler, finalizer }: TryStatement): string[] {
  return [handler, finalizer]
    .flatMap((part) => (part ? releasingNodes(part) : []))
    .flatMap((node) => (node.type === "Identifier" ? node.name : []));
}

/** The statements of a block in which a cancel would leak what an earlier one has acquired. */
export function unguardedStatements(statements: Node[]): Set<Node> {
  const lastTry = statements.findLastIndex(({ type }) => type === "TryStatement");
  /** For each name, the first statement that acquires it. */
  const acquirers = new Map<string, number>();
  /** For a statement that acquires, the last `try` that releases. */
  const guards = new Map<number, number>();
  let firstSinceTry = Infinity;
  for (const [index, statement] of statements.slice(0, lastTry + 1).entries()) {
    if (statement.type === "TryStatement") {
      let first = Infinity;
      for (const name of mentionedBy(statement))
        first = Math.min(first, acquirers.get(name) ?? Infinity);
      // A `finally` that names nothing acquired may still release it, through a function or a flag.
      if (first === Infinity && statement.finalizer && mayRelease(statement.finalizer))
        first = firstSinceTry;
      guards.set(first, index);
      firstSinceTry = Infinity;
    } else if (mayAcquire(statement)) {
      firstSinceTry = Math.min(firstSinceTry, index);
      for (const name of handlesOf(statement)) if (!acquirers.has(name)) acquirers.set(name, index);
    }
  }
  const unguarded = new Set<Node>();
  for (let index = 0, until = 0; index < lastTry; index++) {
    // An earlier `try` has checks of its own: it may be all that the function is there to do.
    if (index < until && statements[index]!.type !== "TryStatement")
      unguarded.add(statements[index]!);
    until = Math.max(until, guards.get(index) ?? 0);
  }
  return unguarded;
}
