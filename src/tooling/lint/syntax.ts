// Questions about the syntax tree that need no knowledge of what names mean.
import type { Rule, SourceCode } from "eslint";

export type Context = Rule.RuleContext;
export type Node = Parameters<SourceCode["getScope"]>[0];
export type Of<T extends string> = Extract<Node, { type: T }>;
export type Call = Of<"CallExpression">;
export type FunctionNode = Of<
  "ArrowFunctionExpression" | "FunctionDeclaration" | "FunctionExpression"
>;

const WRAPPER =
  /^(ChainExpression|TS(As|NonNull|Satisfies|Instantiation)Expression|TSTypeAssertion)$/;

export const parentOf = (node: Node): Node | undefined => (node as Rule.Node).parent ?? undefined;

/** The expression inside any `as`, `!`, `satisfies` or optional chain. */
export const unwrap = (node: Node): Node =>
  WRAPPER.test(node.type) ? unwrap((node as Of<"ChainExpression">).expression) : node;

/** The node that uses the value of `node`. */
export function userOf(node: Node): Node | undefined {
  const parent = parentOf(node);
  return parent && WRAPPER.test(parent.type) ? userOf(parent) : parent;
}

export const isFunction = (node: Node | undefined): node is FunctionNode =>
  node?.type === "ArrowFunctionExpression" ||
  node?.type === "FunctionDeclaration" ||
  node?.type === "FunctionExpression";

export const isLoop = (node: Node): boolean =>
  /^(For(In|Of)?|(Do)?While)Statement$/.test(node.type);

export const suspends = (node: Node): boolean =>
  node.type === "AwaitExpression" ||
  node.type === "YieldExpression" ||
  (node.type === "ForOfStatement" && node.await);

/** The nodes around `node`, innermost first, as far as the body of its function. */
export function around(node: Node): Node[] {
  const parent = parentOf(node);
  return parent === undefined || isFunction(parent) ? [] : [parent, ...around(parent)];
}

export const functionOf = (node: Node) =>
  parentOf(around(node).at(-1) ?? node) as FunctionNode | undefined;

/** `node` and all that is in it, but for the insides of nested functions. */
export function within(context: Context, node: Node, found: Node[] = []): Node[] {
  found.push(node);
  if (isFunction(node)) return found;
  for (const key of context.sourceCode.visitorKeys[node.type] ?? []) {
    for (const child of [Reflect.get(node, key) as Node | (Node | null)[] | null].flat()) {
      if (child) within(context, child, found);
    }
  }
  return found;
}

/** The name of a property or member, where the source spells it out. */
export function keyOf(node: Node): string | undefined {
  if (!("computed" in node)) return undefined;
  const key = node.type === "MemberExpression" ? node.property : node.key;
  if (key.type === "Literal") return String(key.value);
  if (key.type === "PrivateIdentifier") return `#${key.name}`;
  return key.type === "Identifier" && !node.computed ? key.name : undefined;
}

/** `f` for both `f()` and `a.b.f()`. */
export function calledName(call: Call | Of<"NewExpression">): string {
  const callee = unwrap(call.callee);
  return callee.type === "Identifier" ? callee.name : (keyOf(callee) ?? "");
}

/** `a.b` for `a.b.f()`. */
export function receiverOf(call: Call): Node | undefined {
  const callee = unwrap(call.callee);
  return callee.type === "MemberExpression" ? unwrap(callee.object) : undefined;
}

/** The expressions that a function returns, without their `await`. */
export function resultsOf(context: Context, { body }: FunctionNode): Node[] {
  const results =
    body.type === "BlockStatement"
      ? within(context, body).flatMap((node) =>
          node.type === "ReturnStatement" && node.argument ? [node.argument] : [],
        )
      : [body];
  return results
    .map(unwrap)
    .map((node) => (node.type === "AwaitExpression" ? unwrap(node.argument) : node));
}

/** Source text that is short enough for a message. */
export function quote(context: Context, call: Call): string {
  const { sourceCode } = context;
  const texts = [sourceCode.getText(call), `${sourceCode.getText(call.callee)}(...)`];
  return texts.find((text) => /^.{1,50}$/.test(text)) ?? `${calledName(call) || "work"}(...)`;
}

/** Whether `node` is in a `catch` or `finally` block of its function. */
export const inCleanup = (node: Node) =>
  around(node).some((each) => {
    const parent = parentOf(each);
    return (
      each.type === "CatchClause" || (parent?.type === "TryStatement" && parent.finalizer === each)
    );
  });
