import type { Rule } from "eslint";
import { isLibraryWait } from "../library.js";
import { functionOf, quote, unwrap } from "../syntax.js";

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
    },
  },
  create: (context) => ({
    ExpressionStatement({ expression }) {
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
