import type { Rule } from "eslint";
import { isLibraryWait, libraryCall } from "../library.js";
import { libraryName, localFunction, valueOf } from "../names.js";
import { appendArgument, mayHaveOption } from "../options.js";
import {
  type Call,
  calledName,
  type Context,
  type FunctionNode,
  isFunction,
  type Node,
  resultsOf,
  unwrap,
  within,
} from "../syntax.js";

/** The index of the argument that holds the work. */
const TIMEOUTS = new Map([
  ["timeout", 1],
  ["timeoutAt", 1],
  ["waitFor", 0],
]);
const COMBINATORS = new Map([
  ["all", 0],
  ["allSettled", 0],
  ["any", 0],
  ["gather", 0],
  ["map", 1],
  ["race", 0],
  ["taskGroup", 0],
]);

const OPTION = "{ grace: 100 }";

/** What a function awaits, returns or starts as a task. */
function stepsOf(context: Context, fn: FunctionNode): Node[] {
  const steps = within(context, fn.body).flatMap((node): Node[] => {
    if (node.type === "AwaitExpression") return [node.argument];
    if (node.type === "ForOfStatement" && node.await) return [node.right];
    const starts = node.type === "CallExpression" && libraryCall(context, node) === "createTask";
    return starts ? node.arguments.slice(0, 1) : [];
  });
  const results = resultsOf(context, fn).filter(({ type }) =>
    /^(Call|New|(Arrow)?Function)Expression$/.test(type),
  );
  return [...steps, ...results];
}

/** The work that `node` stands for, or nothing if this file does not show it. */
function partsOf(context: Context, node: Node): Node[] | undefined {
  if (isFunction(node)) return stepsOf(context, node);
  if (node.type === "ArrayExpression") return node.elements.filter((each) => each !== null);
  if (node.type === "SpreadElement" || node.type === "AwaitExpression") return [node.argument];
  if (node.type !== "CallExpression") return undefined;
  const name = libraryCall(context, node);
  const at = COMBINATORS.get(name) ?? (name === "createTask" ? 0 : undefined);
  if (at !== undefined) return node.arguments.slice(at, at + 1);
  // A timeout in here is judged by itself.
  if (name !== "") return [];
  const fn = localFunction(context, node.callee);
  if (fn) return [fn];
  if (calledName(node) === "map") return node.arguments.slice(0, 1);
  if (calledName(node) === "fromAsync") return node.arguments;
  return isLibraryWait(context, node) ? [] : undefined;
}

/** The outermost combinator in `work` that waits for something other than the library. */
function slowCombinator(
  context: Context,
  work: Node,
  seen = new Set<Node>(),
  inside?: Call,
): Call | undefined {
  const node = valueOf(context, work);
  if (seen.has(node)) return undefined;
  const parts = partsOf(context, node);
  if (!parts) return inside;
  const combines = node.type === "CallExpression" && COMBINATORS.has(libraryCall(context, node));
  // What was harmless outside a combinator must be looked at again inside one.
  const visited = combines && !inside ? new Set([node]) : seen.add(node);
  for (const part of parts) {
    const found = slowCombinator(context, part, visited, inside ?? (combines ? node : undefined));
    if (found) return found;
  }
  return undefined;
}

export const requireGrace: Rule.RuleModule = {
  meta: {
    type: "problem",
    docs: { description: "Say how long a timeout waits for concurrent work that is slow to stop" },
    schema: [],
    hasSuggestions: true,
    messages: {
      late: "If the work in {{combinator}}() sits in a call that a cancel cannot stop, {{timeout}}() throws up to 5 s after its deadline. Say how long to wait: {{timeout}}(..., {{option}}).",
      add: "Add {{option}}.",
    },
  },
  create: (context) => ({
    CallExpression(node) {
      const timeout = libraryName(context, node.callee);
      const at = TIMEOUTS.get(timeout);
      const work = at === undefined ? undefined : node.arguments[at];
      const options = node.arguments[2];
      if (!work || mayHaveOption(context, options, "grace")) return;
      const found = slowCombinator(context, unwrap(work));
      if (!found) return;
      const data = { timeout, combinator: libraryCall(context, found), option: OPTION };
      const fix = appendArgument(context, node, OPTION);
      context.report({
        node: node.callee,
        messageId: "late",
        data,
        suggest: node.arguments.length === 2 ? [{ messageId: "add", data, fix }] : [],
      });
    },
  }),
};
