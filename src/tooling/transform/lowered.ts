// Finds async functions that a compiler has turned into generators, which leaves no `await` to check.
import type { Node } from "@babel/types";
import { nameOf } from "./calls.js";
import { bare, type Call, isAccess, isCall, isFunction, isNamed, nodesIn } from "./syntax.js";

/** Those of TypeScript and tslib, esbuild, Babel and swc. A bundler may add a number. */
const HELPERS =
  /^(__awaiter|__async|__asyncGenerator|_*(asyncToGenerator|wrapAsyncGenerator|regeneratorAsync(Gen)?|async_to_generator|wrap_async_generator))[$_]?\d*$/;

/** A file without these has none, and its tree need not be searched. */
const SIGNS =
  /function\s*\*|\.label\b|__awaiter|_async|regenerator|[aA]syncToGenerator|AsyncGenerator/;

/** A minifier renames a helper, but not the module that it comes from. */
function loadsHelper(node: Node): boolean {
  const requires = isCall(node) && isNamed(node.callee, "require");
  const from = node.type === "ImportDeclaration" ? node.source : requires && node.arguments[0];
  if (!from || from.type !== "StringLiteral") return false;
  return HELPERS.test(/\/helpers\/(?:.*\/)?(\w+)/.exec(from.value)?.[1] ?? "");
}

/** For ES5, a generator becomes a function that returns `helper(this, function …)`. */
function isGenerator(node: Node | undefined): boolean {
  if (node?.type !== "FunctionExpression") return false;
  const last = node.body.body.at(-1);
  const call = last?.type === "ReturnStatement" ? last.argument : undefined;
  const [self, steps] = call && isCall(call) ? call.arguments : [];
  return node.generator || (self?.type === "ThisExpression" && steps?.type === node.type);
}

function callsHelper(call: Call): boolean {
  const callee = bare(call.callee);
  const target = callee.type === "SequenceExpression" ? callee.expressions.at(-1)! : callee;
  // A helper from a package is called as `helper.default` or `helper._`.
  const holder = isAccess(target) && target.object.type === "Identifier" ? target.object.name : "";
  return HELPERS.test(nameOf(call)) || HELPERS.test(holder);
}

const isNothing = (node: Node): boolean =>
  node.type === "NullLiteral" || (node.type === "UnaryExpression" && node.operator === "void");

/** The arguments that TypeScript and esbuild give, by which a minified helper is known. */
function passesThis({ arguments: given }: Call): boolean {
  if (given.length !== 3 && given.length !== 4) return false;
  const [self, args] = given as [Node, Node];
  return (
    (self.type === "ThisExpression" || isNothing(self)) &&
    (isNothing(args) || isNamed(args, "arguments") || args.type === "ArrayExpression")
  );
}

/** Whether `node` declares Babel's or swc's helper, under whatever name a minifier gave it. */
function drivesGenerator(node: Node): boolean {
  if (node.type !== "FunctionDeclaration" || node.params.length !== 1) return false;
  const inside = nodesIn(node, true);
  const has = (text: string): boolean =>
    inside.some((each) => each.type === "StringLiteral" && each.value === text);
  return has("next") && has("throw") && inside.some((each) => isNamed(each, "Promise"));
}

export interface Lowered {
  /** The first such function. */
  readonly node: Node;
  /** No async function is left. In a bundle, or with only async generators compiled, some are. */
  readonly all: boolean;
}

export function findLowered(
  code: string,
  program: Node,
  isOff: (node: Node) => boolean,
): Lowered | undefined {
  if (!SIGNS.test(code)) return undefined;
  const nodes = nodesIn(program, true);
  const drivers = new Set(
    nodesIn(program).flatMap((node) =>
      node.type === "FunctionDeclaration" && drivesGenerator(node) ? node.id?.name : [],
    ),
  );
  const call = nodes.filter(isCall).find((each) => {
    const body = each.arguments.at(-1);
    const drives = isGenerator(body) && (passesThis(each) || drivers.has(nameOf(each)));
    return (drives || (body !== undefined && callsHelper(each))) && !isOff(each);
  });
  const node = call ?? nodes.find((each) => loadsHelper(each) && !isOff(each));
  return node && { node, all: !nodes.some((each) => isFunction(each) && each.async) };
}
