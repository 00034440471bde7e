// What a name stands for, by scope analysis.
import type { Scope } from "eslint";
import {
  type Context,
  type FunctionNode,
  isFunction,
  keyOf,
  type Node,
  parentOf,
  unwrap,
} from "./syntax.js";

export const PACKAGE = "asyncio-ts";

export function variableNamed(
  context: Context,
  at: Node,
  name: string,
): Scope.Variable | undefined {
  for (
    let scope: Scope.Scope | null = context.sourceCode.getScope(at);
    scope;
    scope = scope.upper
  ) {
    const variable = scope.set.get(name);
    if (variable?.defs.length) return variable;
  }
  return undefined;
}

/** The declaration of an identifier that is never assigned again. */
export function definitionOf(context: Context, node: Node): Scope.Definition | undefined {
  if (node.type !== "Identifier") return undefined;
  const variable = variableNamed(context, node, node.name);
  return variable?.references.some((use) => use.isWrite() && !use.init)
    ? undefined
    : variable?.defs[0];
}

/** Follows `const a = b` to the expression or function that a name holds. */
export function valueOf(context: Context, start: Node): Node {
  const seen = new Set<Node>();
  let node = unwrap(start);
  while (!seen.has(node)) {
    seen.add(node);
    const definition = definitionOf(context, node);
    if (definition?.type === "FunctionName") return definition.node;
    if (definition?.type !== "Variable") break;
    const { id, init } = definition.node;
    if (id.type === "Identifier" && init) node = unwrap(init);
  }
  return node;
}

export function localFunction(context: Context, node: Node): FunctionNode | undefined {
  const value = valueOf(context, node);
  return isFunction(value) ? value : undefined;
}

export function isGlobal(context: Context, node: Node | undefined, name: string): boolean {
  if (node?.type === "MemberExpression") {
    const object = unwrap(node.object);
    return (
      keyOf(node) === name &&
      ["globalThis", "global"].some((each) => isGlobal(context, object, each))
    );
  }
  return node?.type === "Identifier" && node.name === name && !variableNamed(context, node, name);
}

/** The module that `require("m")` or `await import("m")` loads. */
export function moduleLoadedBy(node: Node): unknown {
  let source: Node | undefined;
  if ("moduleReference" in node) {
    // TypeScript's `import m = require("m")`.
    source = (node.moduleReference as { expression?: Node }).expression;
  } else if (node.type === "AwaitExpression" && node.argument.type === "ImportExpression") {
    source = node.argument.source;
  } else if (node.type === "CallExpression" && node.callee.type === "Identifier") {
    if (node.callee.name === "require") source = node.arguments[0];
  }
  return source?.type === "Literal" ? source.value : undefined;
}

/** For an imported value, its module and then the names that lead to it: `["fs", "promises"]`. */
export function importPath(context: Context, start: Node, depth = 0): unknown[] {
  if (depth > 8) return []; // `var a = a.b` would never end.
  const node = valueOf(context, start);
  const member = (object: Node, key: string | undefined) => {
    const path = importPath(context, object, depth + 1);
    return path.length > 0 ? [...path, key] : [];
  };
  if (node.type === "MemberExpression") return member(node.object, keyOf(node));
  const loaded = moduleLoadedBy(node);
  if (loaded !== undefined) return [loaded];

  const definition = definitionOf(context, node);
  if (definition?.type === "ImportBinding" && definition.parent?.type === "ImportDeclaration") {
    const source = definition.parent.source.value;
    if (definition.node.type !== "ImportSpecifier") return [source];
    const { imported } = definition.node;
    return [source, imported.type === "Identifier" ? imported.name : imported.value];
  }
  if (definition?.type === "ImportBinding") return [moduleLoadedBy(definition.node)];
  if (definition?.type !== "Variable" || !definition.node.init) return [];
  const { id, init } = definition.node;
  const property = parentOf(definition.name);
  return property?.type === "Property" && parentOf(property) === id
    ? member(init, keyOf(property))
    : [];
}

/** The name under which the library exports this value, or "" if it is not the library's. */
export function libraryName(context: Context, node: Node): string {
  const [source, name, ...rest] = importPath(context, node);
  return source === PACKAGE && typeof name === "string" && rest.length === 0 ? name : "";
}
