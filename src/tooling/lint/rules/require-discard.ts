import type { Rule } from "eslint";
import { ACQUIRES } from "../acquirers.js";
import { isLibraryWait } from "../library.js";
import { libraryName, localFunction } from "../names.js";
import { appendArgument, mayHaveOption } from "../options.js";
import {
  type Call,
  calledName,
  type Context,
  keyOf,
  type Node,
  parentOf,
  quote,
  resultsOf,
  unwrap,
  userOf,
} from "../syntax.js";

/** How the code that follows gives back the value of `await call`, if it does. */
function releaseAfter(context: Context, user: Node | undefined): string | undefined {
  if (user?.type !== "VariableDeclarator" || user.id.type !== "Identifier") return undefined;
  const { kind } = parentOf(user) as { kind: string };
  if (kind.endsWith("using"))
    return kind === "using" ? "[Symbol.dispose]" : "[Symbol.asyncDispose]";
  const method = context.sourceCode
    .getDeclaredVariables(user)[0]
    ?.references.map((use) => keyOf(userOf(use.identifier as Node)!))
    .find((key) => key === "release" || key === "close" || key === "destroy");
  return method && `.${method}`;
}

export const requireDiscard: Rule.RuleModule = {
  meta: {
    type: "problem",
    docs: { description: "Give back what interruptible acquires after a cancel" },
    schema: [],
    hasSuggestions: true,
    messages: {
      leak: "After a cancel, nobody gives back what {{call}} acquires. Pass an option such as {{option}}.",
      add: "Add {{option}}.",
    },
  },
  create: (context) => ({
    CallExpression(node) {
      const [work, options] = node.arguments;
      if (
        !work ||
        libraryName(context, node.callee) !== "interruptible" ||
        mayHaveOption(context, options, "discard")
      )
        return;
      const awaited = userOf(node);
      const user = awaited?.type === "AwaitExpression" ? userOf(awaited) : undefined;
      // As in `await interruptible(() => client.connect())`, where there is no value to give back.
      if (user?.type === "ExpressionStatement") return;

      const fn = localFunction(context, work);
      const seen = releaseAfter(context, user);
      const call = (fn ? resultsOf(context, fn) : [unwrap(work)]).find(
        (each): each is Call =>
          each.type === "CallExpression" && (!!seen || ACQUIRES.has(calledName(each))),
      );
      if (!call || (!fn && isLibraryWait(context, call))) return;
      const option = `{ discard: (value) => value${seen ?? `.${ACQUIRES.get(calledName(call))}`}() }`;
      const fix = appendArgument(context, node, option);
      context.report({
        node: node.callee,
        messageId: "leak",
        data: { call: quote(context, call), option },
        suggest: options ? [] : [{ messageId: "add", data: { option }, fix }],
      });
    },
  }),
};
