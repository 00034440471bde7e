// Keeps checks out of work that more than one caller may wait for.
import type { NewExpression, Node, ObjectExpression } from "@babel/types";
import { isOwn } from "./bindings.js";
import { isBuiltIn, nameOf } from "./calls.js";
import { reachesOut } from "./cleanup.js";
import type { Context } from "./context.js";
import { through } from "./snippets.js";
import { bare, type Call, isCall, isFunction, isNamed, nodesIn } from "./syntax.js";
import { partsOf, settingIn, storedBy } from "./variables.js";

function isNewPromise(node: Node): boolean {
  return node.type === "NewExpression" && nameOf(node) === "Promise";
}

/** The calls whose promise, if they give one, `node` stores outside the function. */
export function storedCalls(node: Node, { fn, bindings }: Context): Node[] {
  let values: Node[] = [];
  if (node.type === "ClassProperty" || node.type === "ClassPrivateProperty") {
    if (node.value && !node.static) values = [node.value];
  } else if (!fn.topLevel) {
    const setting = settingIn(node);
    const escapes =
      setting?.target.type === "Identifier" && fn.variables.escaping.has(setting.target.name);
    values = escapes
      ? [setting.value]
      : storedBy(node, fn.variables, (name) => isOwn(bindings, name));
  }
  return values
    .flatMap(partsOf)
    .filter((part) =>
      isCall(part)
        ? !isBuiltIn(part)
        : isNewPromise(part) || part.type === "TaggedTemplateExpression",
    );
}

/** These call a callback for its maker alone, or give it a task of its own. */
const UNSHARED = /^(Promise|Proxy)$|Task$/;
/** A callback that is given by name may be a class, or be compared later, so only these get a stand-in. */
const SHARING = /Loader|(?<![uU]p|[dD]own)loader|[cC]ache/;

/** Such a function may hand itself to `off`, which would not know it from its stand-in. */
function namesItself(fn: Node): boolean {
  if (fn.type !== "FunctionExpression" || !fn.id) return false;
  const { name } = fn.id;
  const nodes = nodesIn(fn.body, true);
  const called = new Set<Node>(nodes.filter(isCall).map(({ callee }) => callee));
  return nodes.some((node) => isNamed(node, name) && !called.has(node));
}

function isCallback(node: Node, named: boolean): boolean {
  const value = bare(node);
  if (isFunction(value)) return reachesOut(value.body) && !namesItself(value);
  return named && (/^(Identifier|MemberExpression)$/.test(value.type) || nameOf(value) === "bind");
}

function shareOptions(options: ObjectExpression, named: boolean, context: Context): void {
  const keys: string[] = [];
  const inner: ObjectExpression[] = [];
  for (const property of options.properties) {
    if (property.type === "SpreadElement" || property.computed) continue;
    const { key } = property;
    const name =
      key.type === "Identifier" ? key.name : key.type === "StringLiteral" ? key.value : "";
    const value = property.type === "ObjectProperty" ? bare(property.value) : property;
    if (value.type === "ObjectExpression") inner.push(value);
    else if (name !== "" && isCallback(value, named)) keys.push(name);
  }
  if (keys.length > 0) context.edits.wrap(options, ...through("given", JSON.stringify(keys)));
  for (const each of inner) shareOptions(each, false, context);
}

export function rewriteConstructorCallbacks(node: NewExpression, context: Context): void {
  const name = nameOf(node);
  if (UNSHARED.test(name)) return;
  const named = SHARING.test(name);
  for (const argument of node.arguments) {
    const value = bare(argument);
    if (value.type === "ObjectExpression") shareOptions(value, named, context);
    else if (isCallback(value, named)) context.edits.wrap(argument, ...through("given"));
  }
}

/** Sequelize runs these after a commit that has happened, or for whichever caller gets the connection. */
const HOOKS = /^(afterCommit|beforeConnect|afterConnect)$/;

export function rewriteHooks(call: Call, { edits }: Context): void {
  const [first] = call.arguments;
  const name = nameOf(call);
  const byName = name === "addHook" || name === "removeHook";
  const hook = byName && first?.type === "StringLiteral" ? first.value : name;
  const callback = call.arguments.at(-1);
  if (HOOKS.test(hook) && callback && isCallback(callback, true))
    edits.wrap(callback, ...through("hook"));
}

/** The library's calls that run a function, and pass its failure on. */
const STARTERS =
  /^(all|createTask|gather|map|race|retry|run|shield|singleFlight|start|taskGroup|timeout|timeoutAt|waitFor)$/;

/** Whether the rejection of an async function inside `node` would go unseen. `outside` says so of `node`. */
export function isUnseenIn(node: Node, outside: boolean): boolean {
  if (isNewPromise(node)) return true;
  if (!outside || node.type === "AwaitExpression") return false;
  if (!isCall(node)) return true;
  const name = nameOf(node);
  return !(
    STARTERS.test(name) ||
    name === "catch" ||
    (name === "then" && node.arguments.length > 1)
  );
}
