import type { Rule } from "eslint";
import { ACQUIRES } from "../acquirers.js";
import { isCheck } from "../loader.js";
import { variableNamed } from "../names.js";
import {
  around,
  type Call,
  calledName,
  type Context,
  functionOf,
  inCleanup,
  type Node,
  type Of,
  parentOf,
  quote,
  receiverOf,
  unwrap,
  userOf,
  within,
} from "../syntax.js";

/** These show by themselves that there was something to give back. */
const GIVES_BACK = /^(release|unlock|dispose|commit|rollback)$/;
/** These may also delete a row or close a ticket, so they count only after a call in `OPENS`. */
const CLOSES = /^(close|end|destroy|disconnect|quit|endSession)$/;
const OPENS =
  /^(acquire|connect|launch|listen|lock|open|reserve|serve|spawn)|(Browser|Channel|Client|Connection|Context|Page|Pool|Server|Session|Socket|Stream)$/;
/** These take hold of their receiver, as in `await lock.acquire()`. */
const TAKES = /^(acquire|connect|lock|open)$/;
/** These hand a value to an owner that outlives the function. */
const KEEPS = /^(add|adopt|push|set|use)$/;

interface Holding {
  /** The source text that names what is held. */
  name: string;
  call: Call;
  /** The later places that name it. */
  uses: Node[];
}

const isBefore = (first: Node, second: Node) => first.range![1] <= second.range![0];

function holdingOf(context: Context, awaited: Of<"AwaitExpression">): Holding | undefined {
  const call = unwrap(awaited.argument);
  const user = userOf(awaited);
  const fn = functionOf(awaited);
  if (call.type !== "CallExpression" || !fn) return undefined;
  let handle: Node | undefined;
  if (user?.type === "VariableDeclarator") {
    if (!(parentOf(user) as { kind: string }).kind.endsWith("using")) handle = user.id;
  } else if (user?.type === "AssignmentExpression") {
    if (user.left.type === "Identifier") handle = user.left;
  } else if (user?.type === "ExpressionStatement" && TAKES.test(calledName(call))) {
    handle = receiverOf(call);
  }
  if (handle?.type !== "Identifier" && handle?.type !== "MemberExpression") return undefined;

  const { sourceCode } = context;
  const name = sourceCode.getText(handle);
  const variable = handle.type === "Identifier" ? variableNamed(context, handle, name) : undefined;
  const declaration = variable?.defs[0]?.parent as { kind?: string } | null | undefined;
  if (declaration?.kind?.endsWith("using")) return undefined;
  const uses = variable
    ? variable.references.filter((use) => use.isRead()).map((use) => use.identifier as Node)
    : within(context, fn.body).filter(
        (node) => node.type === handle.type && sourceCode.getText(node) === name,
      );
  const later = uses.filter((use) => isBefore(awaited, use) && !isBefore(fn, use));
  return { name, call, uses: later };
}

/** The call that gives back what `use` names: `held.release()`, `pool.release(held)` or `release()`. */
function releaseAt(use: Node, { call: acquiring }: Holding): Call | undefined {
  const user = userOf(use)!;
  const call = user.type === "MemberExpression" ? userOf(user) : user;
  if (call?.type !== "CallExpression") return undefined;
  const isReceiver = receiverOf(call) === use;
  if (user !== call && !isReceiver) return undefined;
  const name = calledName(call);
  if (GIVES_BACK.test(name)) return call;
  // As an argument it may be data, as in `response.end(body)`.
  return isReceiver && CLOSES.test(name) && OPENS.test(calledName(acquiring)) ? call : undefined;
}

function isReturned(use: Node): boolean {
  // A field has an owner, whether or not it is returned.
  if (use.type === "MemberExpression") return false;
  const user = userOf(use)!;
  if (/^(Property|(Object|Array|New)Expression)$/.test(user.type)) return isReturned(user);
  return user.type === "ReturnStatement";
}

/** Whether `use` shows that other code looks after the value if this function stops. */
function isLookedAfter(use: Node, holding: Holding): boolean {
  if (functionOf(use) !== functionOf(holding.call)) return releaseAt(use, holding) !== undefined;
  const user = userOf(use)!;
  return (
    inCleanup(use) ||
    (user.type === "AssignmentExpression" && unwrap(user.right) === use) ||
    (user.type === "CallExpression" && KEEPS.test(calledName(user)))
  );
}

/** A `finally` may release through a function or a flag, so the loader has no checks on the way to its `try`. */
function hasFinally(context: Context, check: Node): boolean {
  const cleansUp = (node: Node) =>
    node.type === "TryStatement" &&
    !!node.finalizer &&
    within(context, node.finalizer).some(
      (each) =>
        each.type === "CallExpression" &&
        !/^(console|log|logger)\./.test(context.sourceCode.getText(each.callee)),
    );
  return around(check).some(
    (each) =>
      cleansUp(each) ||
      (each.type === "BlockStatement" &&
        each.body.some((later) => isBefore(check, later) && cleansUp(later))),
  );
}

export const requireTry: Rule.RuleModule = {
  meta: {
    type: "problem",
    docs: { description: "Put a try around the steps that follow acquiring something" },
    schema: [],
    messages: {
      release:
        "A cancel can stop this function at line {{line}}, and then {{release}} never runs. Write try { ... } finally { {{release}}; } after this line.",
      commit:
        "A cancel can stop this function at line {{line}}, and leave {{name}} open. Write try { ...; await {{name}}.commit(); } catch (error) { await {{name}}.rollback(); throw error; } after this line.",
      returned:
        "A cancel can stop this function at line {{line}}, and then nobody gets {{name}} to give it back. Write try { ...; return {{name}}; } catch (error) { {{name}}.{{method}}(); throw error; } after this line, or whatever call gives it back.",
    },
  },
  create: (context) => ({
    AwaitExpression(node) {
      const holding = holdingOf(context, node);
      if (!holding || holding.uses.some((use) => isLookedAfter(use, holding))) return;
      const { name, call, uses } = holding;
      const fn = functionOf(node)!;
      const releases = uses.flatMap((use) => releaseAt(use, holding) ?? []);
      const method = ACQUIRES.get(calledName(call));
      const returned = uses.findLast((use) => method && functionOf(use) === fn && isReturned(use));
      const end = returned ?? releases.at(-1);
      if (!end) return;

      const isReleasedBy = (check: Node) =>
        releases.some((release) => {
          const block = around(release).find(({ type }) => type === "BlockStatement")!;
          return isBefore(release, check) && around(check).includes(block);
        });
      const check = within(context, fn.body).find(
        (each) =>
          isBefore(node, each) &&
          isBefore(each, end) &&
          !around(each).some((outer) => outer.type === "ReturnStatement") &&
          isCheck(context, each) &&
          !isReleasedBy(each) &&
          !hasFinally(context, each),
      );
      if (!check) return;
      const line = String(check.loc!.start.line);
      if (end.type !== "CallExpression") {
        context.report({ node, messageId: "returned", data: { line, name, method: method! } });
      } else if (/^(commit|rollback)$/.test(calledName(end))) {
        context.report({ node, messageId: "commit", data: { line, name } });
      } else {
        const waits = userOf(end)?.type === "AwaitExpression" ? "await " : "";
        const release = waits + quote(context, end);
        context.report({ node, messageId: "release", data: { line, release } });
      }
    },
  }),
};
