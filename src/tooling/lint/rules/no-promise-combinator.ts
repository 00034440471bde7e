import type { Rule } from "eslint";
import { suggestExport } from "../imports.js";
import { isLibraryWait } from "../library.js";
import { isGlobal, localFunction, valueOf } from "../names.js";
import { calledName, type Context, type Node, receiverOf, resultsOf, unwrap } from "../syntax.js";

/** The expressions that make up `[a, b]` or `items.map(() => a)`, where `a` counts twice. */
function membersOf(context: Context, list: Node): Node[] {
  if (list.type === "ArrayExpression") {
    return list.elements.flatMap((each) => {
      if (each?.type === "SpreadElement") return membersOf(context, unwrap(each.argument));
      return each ? [unwrap(each)] : [];
    });
  }
  if (list.type !== "CallExpression" || !/^(map|from)$/.test(calledName(list))) return [];
  const last = list.arguments.at(-1);
  const mapper = last && localFunction(context, last);
  const results = mapper ? resultsOf(context, mapper) : [];
  return [...results, ...results];
}

export const noPromiseCombinator: Rule.RuleModule = {
  meta: {
    type: "problem",
    docs: { description: "Combine library waits with race and all, which cancel the rest" },
    schema: [],
    hasSuggestions: true,
    messages: {
      race: 'Promise.race cancels nothing: a loser goes on waiting, and may take an item or a cancel. Write race([...]), from "asyncio-ts".',
      any: 'Promise.any cancels nothing: a loser goes on waiting, and may take an item or a cancel. Write any([...]), from "asyncio-ts".',
      all: 'Promise.all leaves the other waits running after a failure. Write all([...]), from "asyncio-ts".',
      use: "Use the library's {{name}}.",
    },
  },
  create: (context) => ({
    CallExpression(node) {
      const name = calledName(node);
      const [list] = node.arguments;
      if (
        !/^(all|any|race)$/.test(name) ||
        !list ||
        !isGlobal(context, receiverOf(node), "Promise")
      )
        return;
      // A wait that has a name of its own can be awaited again, so it is not lost.
      const waits = membersOf(context, valueOf(context, list)).filter((each) =>
        isLibraryWait(context, each),
      );
      // One wait beside foreign promises is the usual way to listen for an event that it causes.
      if (waits.length < (name === "all" ? 2 : 1)) return;
      context.report({
        node: node.callee,
        messageId: name,
        suggest: suggestExport(context, node.callee, name),
      });
    },
  }),
};
