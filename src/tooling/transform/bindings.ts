import type { Node } from "@babel/types";
import { isFunction, namesIn, nodesIn } from "./syntax.js";

/** The names that one block or function declares. */
export interface Bindings {
  readonly outer: Bindings | undefined;
  /** Each name, with the position from which it can be read without an error. */
  readonly names: Map<string, number>;
  readonly isFunction: boolean;
}

function declaredBy(statement: Node | null | undefined): [string, number][] {
  switch (statement?.type) {
    case "VariableDeclaration":
      if (statement.declare === true) return [];
      return statement.declarations.flatMap(({ id, end }) =>
        namesIn(id).map((name): [string, number] => [name, end!]),
      );
    case "ImportDeclaration":
      return statement.specifiers.map(({ local }) => [local.name, Infinity]);
    case "ExportNamedDeclaration":
    case "ExportDefaultDeclaration":
      return declaredBy(statement.declaration);
    case "FunctionDeclaration":
    case "ClassDeclaration":
    case "TSImportEqualsDeclaration":
      return namesIn(statement.id).map((name) => [name, Infinity]);
    default:
      return [];
  }
}

const unreadable = ([name]: [string, number]): [string, number] => [name, Infinity];

function hoistedIn(body: Node): [string, number][] {
  return nodesIn(body).flatMap((node) =>
    node.type === "VariableDeclaration" && node.kind === "var" ? declaredBy(node) : [],
  );
}

/** Whether a function's body declares a function's name twice, which a block around it would not allow. */
export function redeclaresFunction(body: Node): boolean {
  if (body.type !== "BlockStatement") return false;
  const functions = body.body.flatMap((node) =>
    node.type === "FunctionDeclaration" ? namesIn(node.id) : [],
  );
  const names = new Set(functions);
  return names.size < functions.length || hoistedIn(body).some(([name]) => names.has(name));
}

function declaredIn(node: Node): [string, number][] | undefined {
  if (isFunction(node)) {
    const own = node.type === "FunctionExpression" ? namesIn(node.id) : [];
    const names = [...own, ...node.params.flatMap(namesIn)];
    return [
      ...hoistedIn(node.body),
      ...names.map((name): [string, number] => [name, node.body.start!]),
    ];
  }
  switch (node.type) {
    case "Program":
      return [...hoistedIn(node), ...node.body.flatMap(declaredBy)];
    case "BlockStatement":
    case "StaticBlock":
    case "TSModuleBlock":
      return node.body.flatMap(declaredBy);
    case "SwitchStatement":
      // A jump to a case may pass a declaration by.
      return node.cases.flatMap(({ consequent }) => consequent.flatMap(declaredBy)).map(unreadable);
    case "ForStatement":
      return declaredBy(node.init);
    case "ForInStatement":
    case "ForOfStatement":
      return declaredBy(node.left).map(([name]) => [name, node.body.start!]);
    case "CatchClause":
      return namesIn(node.param).map((name) => [name, Infinity]);
    default:
      return undefined;
  }
}

/** The bindings that hold inside `node`. */
export function bindingsIn(node: Node, outer: Bindings | undefined): Bindings | undefined {
  const names = declaredIn(node);
  return names === undefined
    ? outer
    : { outer, names: new Map(names), isFunction: isFunction(node) };
}

export function isDeclared(bindings: Bindings | undefined, name: string): boolean {
  return bindings !== undefined && (bindings.names.has(name) || isDeclared(bindings.outer, name));
}

export function isOwn(bindings: Bindings | undefined, name: string): boolean {
  if (bindings === undefined) return false;
  return bindings.names.has(name) || (!bindings.isFunction && isOwn(bindings.outer, name));
}

/** Whether `name` is a variable of the present function that has its value by `position`. */
export function isReadable(
  bindings: Bindings | undefined,
  name: string,
  position: number,
): boolean {
  const from = bindings?.names.get(name);
  if (from !== undefined) return from <= position;
  return bindings?.isFunction === false && isReadable(bindings.outer, name, position);
}
