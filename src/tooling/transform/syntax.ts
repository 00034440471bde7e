// Small questions about a syntax tree.
import type { Function as FunctionNode, Node } from "@babel/types";

function isNode(value: unknown): value is Node {
  return typeof (value as Partial<Node> | null | undefined)?.type === "string";
}

export function childrenOf(node: Node): Node[] {
  const children: Node[] = [];
  for (const value of Object.values(node)) {
    if (!Array.isArray(value)) {
      if (isNode(value)) children.push(value);
    } else {
      for (const item of value) if (isNode(item)) children.push(item);
    }
  }
  return children;
}

export function isFunction(node: Node): node is FunctionNode {
  return /^(Function(Declaration|Expression)|ArrowFunctionExpression|(Object|Class|ClassPrivate)Method)$/.test(
    node.type,
  );
}

/** `node` and all that is inside it. Functions are entered only if `deep`. */
export function nodesIn(node: Node, deep = false): Node[] {
  const nodes = [node];
  for (const each of nodes) {
    if (deep || !isFunction(each)) for (const child of childrenOf(each)) nodes.push(child);
  }
  return nodes;
}

/** `node` without TypeScript's casts around it. */
export function bare(node: Node): Node {
  const cast = /^TS(As|Satisfies|NonNull)Expression$|^TSTypeAssertion$/.test(node.type);
  return cast ? bare((node as { expression: Node }).expression) : node;
}

export type Call = Extract<Node, { type: "CallExpression" | "OptionalCallExpression" }>;
export type Access = Extract<Node, { type: "MemberExpression" | "OptionalMemberExpression" }>;

export function isCall(node: Node): node is Call {
  return node.type === "CallExpression" || node.type === "OptionalCallExpression";
}

export function isAccess(node: Node): node is Access {
  return node.type === "MemberExpression" || node.type === "OptionalMemberExpression";
}

/** Whether evaluating `node` itself, and not only a part of it, calls something. */
export function invokes(node: Node): boolean {
  return isCall(node) || node.type === "NewExpression" || node.type === "TaggedTemplateExpression";
}

export function suspends(node: Node): boolean {
  return node.type === "AwaitExpression" || node.type === "YieldExpression";
}

/** For `object.name`, its two halves. */
export function splitAccess(node: Node): { object: Node; name: string } | undefined {
  const access = bare(node);
  if (!isAccess(access) || access.computed || access.property.type !== "Identifier")
    return undefined;
  return { object: bare(access.object), name: access.property.name };
}

export function isNamed(node: Node | undefined, name: string): boolean {
  return node?.type === "Identifier" && node.name === name;
}

/** The names that a pattern binds or assigns. */
export function namesIn(pattern: Node | null | undefined): string[] {
  switch (pattern?.type) {
    case "Identifier":
      return [pattern.name];
    case "ObjectPattern":
      return pattern.properties.flatMap(namesIn);
    case "ObjectProperty":
      return namesIn(pattern.value);
    case "ArrayPattern":
      return pattern.elements.flatMap(namesIn);
    case "AssignmentPattern":
      return namesIn(pattern.left);
    case "RestElement":
      return namesIn(pattern.argument);
    case "TSParameterProperty":
      return namesIn(pattern.parameter);
    default:
      return [];
  }
}
