// What one function does with its own variables.
import type { Node } from "@babel/types";
import { nameOf, rootOf } from "./calls.js";
import { branchesOf, promiseNames } from "./operands.js";
import { Spans } from "./spans.js";
import { bare, isCall, namesIn, nodesIn, splitAccess } from "./syntax.js";

export interface Variables {
  /**
   * Those that it waits for, each from its declaration to the last such wait. The ones that hold the
   * result of an `await` are seldom promises, and have the second list.
   */
  awaited: Spans<string>[];
  /** Those that hold the result of an `await`, with the position at which they get it. */
  readonly acquired: Map<string, number>;
  /** Those that hold an array, object or map that it made. */
  readonly containers: Set<string>;
  /** Those whose value it puts where other code can find it. */
  readonly escaping: Set<string>;
  /** Where its first `await` ends. Before that it has waited for no lock or connection. */
  firstAwait: number;
}

export function noVariables(): Variables {
  return {
    awaited: [],
    acquired: new Map(),
    containers: new Set(),
    escaping: new Set(),
    firstAwait: Infinity,
  };
}

/** For a declaration or an assignment: what is set, and to what. */
export function settingIn(node: Node): { target: Node; value: Node } | undefined {
  if (node.type === "VariableDeclarator")
    return node.init ? { target: node.id, value: node.init } : undefined;
  if (node.type !== "AssignmentExpression" || !/^(\?\?|\|\||&&)?=$/.test(node.operator))
    return undefined;
  return { target: bare(node.left), value: node.right };
}

const STORES = ["set", "add", "push", "unshift"];

/** The expressions that `node` puts outside the function. `isOwn` knows the function's variables. */
export function storedBy(
  node: Node,
  { containers }: Variables,
  isOwn: (name: string) => boolean,
): Node[] {
  const isOutside = (holder: Node): boolean => {
    const root = rootOf(holder);
    return root.type !== "Identifier" || !containers.has(root.name);
  };
  if (isCall(node)) {
    const method = splitAccess(node.callee);
    return method && STORES.includes(method.name) && isOutside(method.object) ? node.arguments : [];
  }
  const setting = node.type === "AssignmentExpression" ? settingIn(node) : undefined;
  if (setting === undefined) return [];
  const { target, value } = setting;
  return (target.type === "Identifier" ? !isOwn(target.name) : isOutside(target)) ? [value] : [];
}

/** The expressions whose values `value` keeps, through object and array literals. */
export function partsOf(value: Node): Node[] {
  return branchesOf(value).flatMap((part): Node[] => {
    if (part.type === "ArrayExpression")
      return part.elements.flatMap((each) => (each ? partsOf(each) : []));
    if (part.type === "AssignmentExpression") return partsOf(part.right);
    if (part.type !== "ObjectExpression") return [part];
    return part.properties.flatMap((each) =>
      each.type === "ObjectProperty" ? partsOf(each.value) : [],
    );
  });
}

function isContainer(value: Node): boolean {
  const made = value.type === "NewExpression" && /^(Array|Map|Set)$/.test(nameOf(value));
  return made || value.type === "ArrayExpression" || value.type === "ObjectExpression";
}

/** `continues` is for the callback of a `then`, whose parameter is as good as awaited. */
export function variablesIn(body: Node, parameters: Node[], continues: boolean): Variables {
  const variables = noVariables();
  const awaited = new Map<string, number>();
  const { acquired, containers, escaping } = variables;
  /** Where each is first declared. */
  const own = new Map(parameters.flatMap(namesIn).map((name) => [name, 0]));
  for (const name of continues ? own.keys() : []) acquired.set(name, body.start!);
  const nodes = nodesIn(body);
  for (const node of nodes) {
    if (node.type === "AwaitExpression")
      variables.firstAwait = Math.min(variables.firstAwait, node.end!);
    const waits = node.type === "AwaitExpression" || node.type === "ReturnStatement";
    const operand = waits ? node.argument : node.type === "ForOfStatement" ? node.right : undefined;
    for (const name of operand ? promiseNames(operand) : []) {
      awaited.set(name, Math.max(node.end!, awaited.get(name) ?? 0));
    }
    for (const name of node.type === "VariableDeclarator" ? namesIn(node.id) : []) {
      own.set(name, Math.min(node.end!, own.get(name) ?? Infinity));
    }
    const setting = settingIn(node);
    if (setting === undefined) continue;
    const value = bare(setting.value);
    for (const name of namesIn(setting.target)) {
      if (branchesOf(value).some(({ type }) => type === "AwaitExpression"))
        acquired.set(name, node.end!);
      else if (node.type === "VariableDeclarator" && isContainer(value)) containers.add(name);
    }
  }
  for (const node of nodes) {
    const parts = storedBy(node, variables, (name) => own.has(name)).flatMap(partsOf);
    for (const name of parts.flatMap(promiseNames)) escaping.add(name);
  }
  for (const name of escaping) containers.delete(name);
  const spans = [...awaited]
    .filter(([name]) => own.has(name))
    .map(([value, end]) => ({ start: own.get(value)!, end, value }));
  if (spans.length > 0)
    variables.awaited = [false, true].map(
      (isResult) => new Spans(spans.filter(({ value }) => acquired.has(value) === isResult)),
    );
  return variables;
}
