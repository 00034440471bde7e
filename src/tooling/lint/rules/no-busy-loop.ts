import type { Rule } from "eslint";
import { mayBeCancelled } from "../imports.js";
import { libraryName, isGlobal } from "../names.js";
import {
  calledName,
  type Context,
  functionOf,
  type Node,
  type Of,
  parentOf,
  receiverOf,
  suspends,
  unwrap,
  userOf,
  within,
} from "../syntax.js";

type Loop = Of<"WhileStatement" | "DoWhileStatement" | "ForStatement">;

/** Where an idle path through a statement can come out: after it, or at the top of the loop. */
type Exit = "next" | "again";

function isIdleCall(context: Context, call: Node): boolean {
  if (call.type !== "CallExpression") return false;
  const receiver = receiverOf(call);
  const name = calledName(call);
  if (name === "resolve") return isGlobal(context, receiver, "Promise");
  const exported = libraryName(context, call.callee);
  if (exported === "rethrowIfCancelled") return true;
  if (exported === "sleep") return userOf(call)?.type === "ExpressionStatement";
  return isGlobal(context, receiver, "console") || (/^(is|has)([A-Z]|$)/.test(name) && !!receiver);
}

/** Whether `node` neither waits, nor changes anything that could end the loop. */
function isIdle(context: Context, node: Node | null | undefined): boolean {
  return (
    !node ||
    within(context, node).every((each) => {
      if (each.type === "CallExpression") return isIdleCall(context, each);
      if (each.type === "AwaitExpression") {
        // Awaiting what is already there runs microtasks only, and no timer, I/O or task.
        const value = unwrap(each.argument);
        return (
          value.type === "Literal" ||
          (value.type === "CallExpression" &&
            calledName(value) === "resolve" &&
            value.arguments.length === 0)
        );
      }
      if (each.type === "UnaryExpression") return each.operator !== "delete";
      return (
        !suspends(each) && !/^(Assignment|Update|New|TaggedTemplate)Expression$/.test(each.type)
      );
    })
  );
}

/** Whether a block begins with a `getNowait` or `putNowait`, which throws instead of waiting. */
function beginsWithPoll(context: Context, { body: [first] }: Of<"BlockStatement">): boolean {
  if (first?.type !== "ExpressionStatement" && first?.type !== "VariableDeclaration") return false;
  return within(context, first).some(
    (node) => node.type === "CallExpression" && /^(get|put)Nowait$/.test(calledName(node)),
  );
}

function idleExits(context: Context, loop: Loop, node: Node | null | undefined): Exit[] {
  const exits = (each: Node | null | undefined) => idleExits(context, loop, each);
  switch (node?.type) {
    case undefined:
    case "EmptyStatement":
      return ["next"];
    case "ExpressionStatement":
    case "VariableDeclaration":
      return isIdle(context, node) ? ["next"] : [];
    case "ContinueStatement": {
      const parent = parentOf(loop);
      const label = parent?.type === "LabeledStatement" ? parent.label.name : undefined;
      return !node.label || node.label.name === label ? ["again"] : [];
    }
    case "IfStatement":
      return isIdle(context, node.test)
        ? [...exits(node.consequent), ...exits(node.alternate)]
        : [];
    case "TryStatement": {
      if (!exits(node.finalizer).includes("next")) return [];
      const caught =
        node.handler && beginsWithPoll(context, node.block) ? exits(node.handler.body) : [];
      return [...exits(node.block), ...caught];
    }
    case "BlockStatement": {
      const found = new Set<Exit>();
      for (const statement of node.body) {
        const ways = exits(statement);
        if (ways.includes("again")) found.add("again");
        if (!ways.includes("next")) return [...found];
      }
      return [...found, "next"];
    }
    default:
      return [];
  }
}

export const noBusyLoop: Rule.RuleModule = {
  meta: {
    type: "problem",
    docs: { description: "Wait on every way round a loop" },
    schema: [],
    messages: {
      spins:
        "This loop can go round without waiting or changing anything, and then no other task, timer or cancel can run. Wait on every path: await event.wait(), await queue.get() or await sleep(ms).",
    },
  },
  create(context) {
    if (!mayBeCancelled(context)) return {};
    function check(loop: Loop) {
      if (functionOf(loop)?.async === false || (loop.test?.type === "Literal" && !loop.test.value))
        return;
      if (
        !isIdle(context, loop.test) ||
        (loop.type === "ForStatement" && !isIdle(context, loop.update))
      )
        return;
      if (idleExits(context, loop, loop.body).length === 0) return;
      context.report({ loc: context.sourceCode.getFirstToken(loop)!.loc, messageId: "spins" });
    }
    return { WhileStatement: check, DoWhileStatement: check, ForStatement: check };
  },
};
