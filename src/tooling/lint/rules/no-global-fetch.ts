import type { Rule } from "eslint";
import { suggestExport } from "../imports.js";
import { libraryCall } from "../library.js";
import { isGlobal, valueOf } from "../names.js";
import {
  inCleanup,
  type Call,
  type Context,
  type FunctionNode,
  functionOf,
  keyOf,
  type Node,
  unwrap,
  userOf,
} from "../syntax.js";

const OPENS_SCOPE =
  /^(all|createTask|ensureFuture|gather|map|race|retry|run|singleFlight|start(Unix)?Server|taskGroup|timeout(At)?|waitFor|withSignal)$/;
/** These say that the work is not to be aborted. */
const LEAVES_SCOPE = /^(interruptible|outsideTask|shield|uninterruptible)$/;

function mayHaveSignal(context: Context, { arguments: [input, init] }: Call): boolean {
  if (!input || input.type === "SpreadElement") return true;
  const target = valueOf(context, input);
  const isRequest =
    target.type === "NewExpression"
      ? isGlobal(context, target.callee, "Request")
      : target.type === "Identifier" && /req(uest)?$/i.test(target.name);
  if (isRequest) return true;
  if (!init) return false;
  const options = valueOf(context, init);
  return (
    options.type !== "ObjectExpression" ||
    options.properties.some((each) => (keyOf(each) ?? "signal") === "signal")
  );
}

/** The places that mention a function: its name's uses, or itself if it has no name. */
function mentionsOf(context: Context, fn: FunctionNode): Node[] {
  const declaration = fn.type === "FunctionDeclaration" ? fn : userOf(fn);
  if (declaration?.type !== "FunctionDeclaration" && declaration?.type !== "VariableDeclarator")
    return [fn];
  const [variable] = declaration.id ? context.sourceCode.getDeclaredVariables(declaration) : [];
  return (
    variable?.references.filter((use) => use.isRead()).map((use) => use.identifier as Node) ?? []
  );
}

/** Whether this file shows a way from a task or timeout to `node`. */
function runsInScope(context: Context, node: Node, seen = new Set<Node>()): boolean {
  const fn = functionOf(node);
  if (!fn || seen.has(fn) || inCleanup(node)) return false;
  seen.add(fn);
  return mentionsOf(context, fn).some((mention) => {
    let call = userOf(mention);
    if (call?.type === "ArrayExpression") call = userOf(call);
    if (call?.type !== "CallExpression") return false;
    const name = libraryCall(context, call);
    return (
      OPENS_SCOPE.test(name) ||
      (!LEAVES_SCOPE.test(name) && isWaitedFor(call) && runsInScope(context, call, seen))
    );
  });
}

/** A call whose result is dropped, such as `emitter.on(...)`, leaves its work to run elsewhere. */
const isWaitedFor = (call: Call) =>
  !/^(ExpressionStatement|UnaryExpression)$/.test(userOf(call)!.type);

export const noGlobalFetch: Rule.RuleModule = {
  meta: {
    type: "problem",
    docs: { description: "Use a fetch that a cancel can stop, inside a task or timeout" },
    schema: [],
    hasSuggestions: true,
    messages: {
      global:
        'A cancel cannot stop the global fetch, so the request outlives its task or timeout. Import fetch from "asyncio-ts", or pass { signal: currentSignal() }.',
      use: "Use the library's {{name}}.",
    },
  },
  create: (context) => ({
    CallExpression(node) {
      if (!isGlobal(context, unwrap(node.callee), "fetch")) return;
      if (mayHaveSignal(context, node) || !runsInScope(context, node)) return;
      context.report({
        node: node.callee,
        messageId: "global",
        suggest: suggestExport(context, node.callee, "fetch"),
      });
    },
  }),
};
