import type { Rule } from "eslint";
import { isCheck } from "../loader.js";
import { importPath, libraryName, localFunction, valueOf } from "../names.js";
import {
  type Call,
  calledName,
  type Context,
  type FunctionNode,
  functionOf,
  isFunction,
  keyOf,
  type Node,
  type Of,
  parentOf,
  receiverOf,
  unwrap,
  userOf,
  within,
} from "../syntax.js";

const MEMOIZER = /^(p?(mem|memo|memoi[sz]ee?|moize|debounce|throttle)|once|onetime)$/i;
/** The loader looks after callbacks that these get by name. See `SHARING` in the transform. */
const SHARING = /Loader|(?<![uU]p|[dD]own)loader|[cC]ache/;
/** These call back for one caller at a time, or for none. */
const PER_CALLER =
  /(Error|Job|Observable|Observer|Server|Strategy|Stream|Task|Worker)$|^(Duplex|Promise|Proxy|Readable|Transform|Writable)$/;

/** Most callbacks among options are hooks for one caller. These make something that is kept. */
const MAKES =
  /auth|batch|connect|create|credential|factory|fetch|init|load|password|refresh|token/i;

function methodOf(member: Node): Node | undefined {
  if (member.type !== "MemberExpression" || member.object.type !== "ThisExpression")
    return undefined;
  let body = parentOf(member);
  while (body && body.type !== "ClassBody") body = parentOf(body);
  const found = body?.body.find((each) => keyOf(each) === keyOf(member));
  return (found && "value" in found && found.value) || undefined;
}

/** The function that `node` stands for, if a check in it can throw its caller's cancel. */
function checkedFunction(context: Context, node: Node): FunctionNode | undefined {
  const value = unwrap(node);
  const isBound = value.type === "CallExpression" && calledName(value) === "bind";
  const target = (isBound && receiverOf(value)) || value;
  const fn = localFunction(context, methodOf(target) ?? target);
  const checked = fn && within(context, fn.body).some((each) => isCheck(context, each));
  return checked && !fn.generator ? fn : undefined;
}

/** Whether only the function that makes `made` calls it, so that its callers share one deadline. */
function staysLocal(context: Context, made: Node): boolean {
  const user = userOf(made);
  const fn = functionOf(made);
  if (!fn || user?.type !== "VariableDeclarator") return false;
  const uses = context.sourceCode.getDeclaredVariables(user).flatMap((each) => each.references);
  return uses
    .filter((use) => use.isRead())
    .map((use) => use.identifier as Node)
    .every((use) => {
      const at = userOf(use)!;
      const isCalled = at.type === "CallExpression" && unwrap(at.callee) === use;
      return functionOf(use) === fn && (isCalled || at.type === "MemberExpression");
    });
}

/** A memoizer of the program's own is rewritten too, and there the loader sees the promise stored. */
function isForeignMemoizer(context: Context, call: Call): boolean {
  const [source, ...names] = importPath(context, call.callee);
  if (typeof source !== "string" || /^([./#~]|@\/)/.test(source)) return false;
  const exported = names.filter((name) => name !== "default").at(-1) as string | undefined;
  const name = exported ?? source.replace(/\.js$/, "").split(/[./]/).at(-1)!.replaceAll("-", "");
  return MEMOIZER.test(name) || MEMOIZER.test(calledName(call));
}

/** The values in a constructor's argument that the loader leaves as they are. */
function unseenIn(context: Context, argument: Node, seesNames: boolean): Node[] {
  const written = unwrap(argument);
  const value = valueOf(context, written);
  if (value.type !== "ObjectExpression") return isFunction(written) || seesNames ? [] : [written];
  const values = value.properties.flatMap((each) => {
    if (each.type !== "Property") return [];
    return each.value.type === "ObjectExpression" || MAKES.test(keyOf(each) ?? "")
      ? each.value
      : [];
  });
  if (value !== written) return values;
  return values.flatMap((each) => {
    const nested = unwrap(each).type === "ObjectExpression";
    return unseenIn(context, each, seesNames && !nested);
  });
}

/** How a message writes a call of `fn`, which is given as `node`. */
function spelling(context: Context, node: Node, fn: FunctionNode) {
  const plain = fn.params.flatMap((each) => (each.type === "Identifier" ? each.name : []));
  const params = plain.length === fn.params.length ? plain.join(", ") : "...args";
  const text = context.sourceCode.getText(node).replace(/\.bind\(this\)$/, "");
  return { params, name: /^[\w$#.]+$/.test(text) ? text : "work" };
}

export const noSharedCancel: Rule.RuleModule = {
  meta: {
    type: "problem",
    docs: { description: "Keep one caller's cancel out of a callback that serves many" },
    schema: [],
    messages: {
      memoized:
        "{{taker}} gives one call's outcome to many callers, so the first caller's cancel would reach them all. Write singleFlight({{name}}) in its place, or give it ({{params}}) => outsideTask(() => {{name}}({{params}})).",
      constructed:
        "If {{taker}} shares this callback among callers, one caller's cancel reaches the others. Write ({{params}}) => {{name}}({{params}}) in the constructor's call, where the loader sees it, or share the work with singleFlight({{name}}).",
    },
  },
  create(context) {
    function report(made: Call | Of<"NewExpression">, node: Node, messageId: string): void {
      const fn = checkedFunction(context, node);
      if (!fn || staysLocal(context, made)) return;
      const taker = context.sourceCode.getText(made.callee);
      context.report({ node, messageId, data: { taker, ...spelling(context, node, fn) } });
    }
    return {
      CallExpression(node) {
        const [first] = node.arguments;
        if (first && isForeignMemoizer(context, node)) report(node, first, "memoized");
      },
      NewExpression(node) {
        const name = calledName(node);
        if (PER_CALLER.test(name) || libraryName(context, node.callee)) return;
        for (const argument of node.arguments) {
          for (const each of unseenIn(context, argument, SHARING.test(name)))
            report(node, each, "constructed");
        }
      },
    };
  },
};
