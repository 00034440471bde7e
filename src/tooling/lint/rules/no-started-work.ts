import type { Rule } from "eslint";
import { callsAsyncFunction, isLibraryWait, libraryCall } from "../library.js";
import { isGlobal, localFunction } from "../names.js";
import {
  type Call,
  type Context,
  isFunction,
  type Node,
  quote,
  receiverOf,
  resultsOf,
  calledName,
  suspends,
  unwrap,
  userOf,
  within,
} from "../syntax.js";

/** These refuse a promise. The number is the position of the work among the arguments. */
const NEED_FUNCTION = new Map([
  ["createTask", 0],
  ["retry", 0],
  ["run", 0],
  ["taskGroup", 0],
  ["timeout", 1],
  ["timeoutAt", 1],
  ["uninterruptible", 0],
  ["withSignal", 0],
]);

const givesPromise = (context: Context, call: Call) =>
  callsAsyncFunction(context, call) || isGlobal(context, unwrap(call.callee), "fetch");

function givesFunction(context: Context, call: Call): boolean {
  const fn = localFunction(context, call.callee);
  return (
    calledName(call) === "bind" || (!!fn && !fn.async && resultsOf(context, fn).some(isFunction))
  );
}

export const noStartedWork: Rule.RuleModule = {
  meta: {
    type: "problem",
    docs: { description: "Pass a function, not work that has already started" },
    schema: [],
    fixable: "code",
    hasSuggestions: true,
    messages: {
      early: "{{call}} starts even when a cancel is pending. Write interruptible(() => {{call}}).",
      refused: "{{name}} needs a function, but {{call}} is already running. Pass () => {{call}}.",
      loose: "{{name}} cannot cancel {{call}}, which is already running. Pass () => {{call}}.",
      wrap: "Pass a function.",
    },
  },
  create: (context) => ({
    CallExpression(node) {
      const name = libraryCall(context, node);
      if (!name) return;

      function check(
        work: Node | null | undefined,
        messageId: string,
        isWrong: (call: Call) => boolean,
      ) {
        const call = work && unwrap(work);
        if (!work || call?.type !== "CallExpression" || !isWrong(call)) return;
        const report = { node: work, messageId, data: { name, call: quote(context, call) } };
        const fix = (fixer: Rule.RuleFixer) => fixer.insertTextBefore(work, "() => ");
        // An `await` among the arguments cannot move into an arrow.
        if (within(context, work).some(suspends)) return context.report(report);
        // Elsewhere the function may run later, when its arguments have changed.
        const safe =
          name === "interruptible" &&
          givesPromise(context, call) &&
          userOf(node)?.type === "AwaitExpression";
        context.report(
          safe ? { ...report, fix } : { ...report, suggest: [{ messageId: "wrap", fix }] },
        );
      }

      const [first] = node.arguments;
      const position = NEED_FUNCTION.get(name);
      if (position !== undefined) {
        check(
          node.arguments[position],
          "refused",
          (call) => givesPromise(context, call) || isLibraryWait(context, call),
        );
      } else if (name === "interruptible") {
        check(
          first,
          "early",
          (call) =>
            !isGlobal(context, receiverOf(call), "Promise") &&
            !givesFunction(context, call) &&
            !isLibraryWait(context, call),
        );
      } else if (/^(all|race|waitFor)$/.test(name)) {
        for (const work of first?.type === "ArrayExpression" ? first.elements : [first]) {
          check(work, "loose", (call) => callsAsyncFunction(context, call));
        }
      }
    },
  }),
};
