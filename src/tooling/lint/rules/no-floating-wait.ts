import type { Rule } from "eslint";
import { isLibraryWait } from "../library.js";
import { type Context, functionOf, type Node, quote, unwrap } from "../syntax.js";
import { libraryName } from "../names.js";

/** The result of `map` is no promise, and calls nothing until it is read. */
function reportUnreadMap(context: Context, node: Node): void {
  const call = unwrap(node);
  if (call.type !== "CallExpression" || libraryName(context, call.callee) !== "map") return;
  context.report({
    node: call,
    messageId: "unread",
    suggest: [{ messageId: "collect", fix: (fixer) => fixer.insertTextAfter(call, ".toArray()") }],
  });
}

export const noFloatingWait: Rule.RuleModule = {
  meta: {
    type: "problem",
    docs: { description: "Await a library wait" },
    schema: [],
    hasSuggestions: true,
    messages: {
      floating:
        "Nothing waits for {{call}}, so the next line runs at once. Write await {{call}}, or createTask(() => {{call}}).",
      add: "Add await.",
      unread:
        "map() calls nothing until its results are read. Write await map(…).toArray(), or read them with for await.",
      collect: "Add .toArray().",
    },
  },
  create: (context) => ({
    AwaitExpression: ({ argument }) => reportUnreadMap(context, argument),
    ExpressionStatement({ expression }) {
      reportUnreadMap(context, expression);
      const call = unwrap(expression);
      // Outside an async function the author cannot have meant to wait.
      if (!isLibraryWait(context, call) || !functionOf(call)?.async) return;
      context.report({
        node: call,
        messageId: "floating",
        data: { call: quote(context, call) },
        suggest: [
          { messageId: "add", fix: (fixer) => fixer.insertTextBefore(expression, "await ") },
        ],
      });
    },
  }),
};
