// What the name of a call says about it.
import type { Node } from "@babel/types";
import { RELEASES } from "../releases.js";
import { bare, isAccess, isCall, isFunction, nodesIn, splitAccess } from "./syntax.js";

/** The last name in the callee of a call or a `new`. */
export function nameOf(call: Node): string {
  if (!isCall(call) && call.type !== "NewExpression") return "";
  const callee = bare(call.callee);
  // A compiler writes an imported function's call as `(0, module.name)()`.
  const target = callee.type === "SequenceExpression" ? callee.expressions.at(-1)! : callee;
  return target.type === "Identifier" ? target.name : (splitAccess(target)?.name ?? "");
}

/** The expression that a chain of members and calls begins with. */
export function rootOf(node: Node): Node {
  const at = bare(node);
  return isAccess(at) ? rootOf(at.object) : isCall(at) ? rootOf(at.callee) : at;
}

function rootName(node: Node): string {
  const root = rootOf(node);
  return root.type === "Identifier" ? root.name : "";
}

export function isRelease(node: Node): boolean {
  return isCall(node) && RELEASES.includes(nameOf(node));
}

/** Also true for `client?.close().catch(log)`, whose first call cannot be taken out of its chain. */
export function isReleaseChain(node: Node): boolean {
  let link = node;
  while (link.type === "OptionalCallExpression" && !isRelease(link)) {
    const callee = bare(link.callee);
    if (callee.type !== "OptionalMemberExpression" || !/^(then|catch|finally)$/.test(nameOf(link)))
      return false;
    link = bare(callee.object);
  }
  return isRelease(link);
}

/** Also true for `clients.map((client) => client.close())`. */
export function onlyReleases(node: Node): boolean {
  if (!isCall(node) || nameOf(node) !== "map") return isRelease(node);
  const each = node.arguments[0];
  const calls = each && isFunction(each) ? nodesIn(each.body).filter(isCall) : [];
  return (
    calls.some(isRelease) && calls.every((call) => isRelease(call) || nameOf(call) === "catch")
  );
}

const BUILT_INS = new Set(
  (
    "Array BigInt Boolean Buffer Date JSON Math Number Object RegExp String Symbol URL console " +
    "parseFloat parseInt performance require structuredClone"
  ).split(" "),
);

/** Methods of strings and arrays, and the usual names of functions that only reshape a value. */
const RESHAPES =
  /^(to|is|has|format|parse|serialize|stringify)([A-Z]|$)|^(at|bind|concat|filter|includes|indexOf|join|json|slice|sort|split|trim)$/;

/** Whether `call` is the language's or Node's own, and starts none of the program's work. */
export function isBuiltIn(call: Node): boolean {
  if (!isCall(call)) return false;
  const callee = bare(call.callee);
  if (callee.type === "Super" || callee.type === "Import") return true;
  const name = nameOf(call);
  const owner = splitAccess(callee)?.object ?? callee;
  if (owner.type !== "Identifier") return name === "bind";
  if (owner.name === "Promise") return name === "reject";
  return name === "bind" || (BUILT_INS.has(owner.name) && name !== "fromAsync");
}

/** Whether `call` is likely to give no promise of work that it starts. A name is no proof of that. */
export function isPlain(call: Node): boolean {
  if (!isCall(call)) return false;
  const name = nameOf(call);
  return isBuiltIn(call) || (RESHAPES.test(name) && name !== "toArray" && name !== "toPromise");
}

const REPORTERS =
  /^(console|log|logger|debug|metrics|stats|statsd|performance|Date|Math|JSON)$|(span|timer)$/i;
const REPORTS =
  /^(log|debug|info|warn|error|trace|inc|increment|observe|record|now|clear(Timeout|Interval|Immediate))$/;

/** Whether `node` is a call that only logs or measures, and so releases nothing. */
export function onlyReports(node: Node): boolean {
  if (!isCall(node)) return false;
  if (!REPORTERS.test(rootName(node)) && !REPORTS.test(nameOf(node))) return false;
  const inside = node.arguments.flatMap((argument) => nodesIn(argument, true)).filter(isCall);
  return inside.every((call) => isPlain(call) || onlyReports(call));
}
