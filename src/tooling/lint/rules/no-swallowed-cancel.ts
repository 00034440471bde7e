import { isBuiltin } from "node:module";
import type { Rule } from "eslint";
import { mayBeCancelled, spell } from "../imports.js";
import { isShielded } from "../library.js";
import { importPath, isGlobal, libraryName, localFunction, valueOf } from "../names.js";
import {
  around,
  calledName,
  type Context,
  inCleanup,
  isLoop,
  keyOf,
  type Node,
  type Of,
  receiverOf,
  unwrap,
  userOf,
  within,
} from "../syntax.js";

/** Only a library wait throws a cancel, but one may hide in any call that is not Node's own. */
function mayThrowCancel(context: Context, node: Node): boolean {
  if (node.type !== "CallExpression") return false;
  const [source] = importPath(context, node.callee);
  if (typeof source === "string" && isBuiltin(source)) return false;
  return (
    !isGlobal(context, unwrap(node.callee), "fetch") &&
    libraryName(context, node.callee) !== "uninterruptible"
  );
}

const waitsIn = (context: Context, block: Node) =>
  within(context, block).some((node) =>
    node.type === "AwaitExpression"
      ? mayThrowCancel(context, unwrap(node.argument))
      : node.type === "ForOfStatement" && node.await,
  );

const isExit = (node: Node) => /^(Throw|Return|Break)Statement$/.test(node.type);

function alwaysEnds(node: Node | null | undefined, ends: (node: Node) => boolean): boolean {
  if (!node) return false;
  if (node.type === "BlockStatement") return node.body.some((each) => alwaysEnds(each, ends));
  if (node.type === "IfStatement")
    return alwaysEnds(node.consequent, ends) && alwaysEnds(node.alternate, ends);
  return ends(node);
}

/** Whether a handler lets a cancel out, or shows that its author has thought about one. */
function dealsWithCancel(
  context: Context,
  body: Node,
  error: Node | null | undefined,
  ends: (node: Node) => boolean,
): boolean {
  if (alwaysEnds(body, ends)) return true;
  const nodes = within(context, body);
  const isError = (node: Node) =>
    node.type === "Identifier" && error?.type === "Identifier" && node.name === error.name;
  const sortsErrors = (test: Node) =>
    within(context, test)
      .flatMap((node) =>
        node.type === "Identifier" ? within(context, valueOf(context, node)) : node,
      )
      .some((node) => isError(node) || keyOf(node) === "aborted");
  return nodes.some((node) => {
    if (node.type === "IfStatement") return sortsErrors(node.test) && nodes.some(ends);
    if (node.type === "SwitchStatement") return sortsErrors(node.discriminant) && nodes.some(ends);
    if (node.type === "Identifier" || node.type === "MemberExpression") {
      return /^(rethrowIfCancelled|CancelledError)$/.test(libraryName(context, node));
    }
    if (node.type !== "CallExpression") return false;
    if (/^(uncancel$|rethrow|throwIfAborted$)/.test(calledName(node))) return true;
    const helper = node.arguments.some(isError) && localFunction(context, node.callee);
    return (
      !!helper &&
      within(context, helper.body).some(
        (each) =>
          each.type === "ThrowStatement" ||
          (each.type === "CallExpression" &&
            libraryName(context, each.callee) === "rethrowIfCancelled"),
      )
    );
  });
}

function suggestRethrow(
  context: Context,
  { param, body }: Of<"CatchClause">,
): Rule.SuggestionReportDescriptor[] {
  const spelling = spell(context, body, "rethrowIfCancelled");
  const { sourceCode } = context;
  const name = param
    ? param.type === "Identifier" && param.name
    : !/\berror\b/.test(sourceCode.getText(body)) && "error";
  if (!spelling || !name) return [];
  const [start] = body.range!;
  const gap = /^\{(\s*)/.exec(sourceCode.getText(body))![1] || " ";
  const opening = `${param ? "" : "(error) "}{${gap}${spelling.text}(${name});`;
  return [
    {
      messageId: "rethrow",
      fix: (fixer) => [
        ...spelling.edits(fixer),
        fixer.replaceTextRange([start, start + 1], opening),
      ],
    },
  ];
}

export const noSwallowedCancel: Rule.RuleModule = {
  meta: {
    type: "problem",
    docs: { description: "Let a cancel out of a catch in a loop" },
    schema: [],
    hasSuggestions: true,
    messages: {
      clause:
        "This catch swallows a cancel, and the loop goes round again. Begin it with rethrowIfCancelled(error).",
      method:
        "This .catch() swallows a cancel, and the loop goes round again. Write .catch((error) => { rethrowIfCancelled(error); ... }).",
      rethrow: "Call rethrowIfCancelled first.",
    },
  },
  create(context) {
    if (!mayBeCancelled(context)) return {};
    const repeats = (node: Node) =>
      around(node).some(isLoop) && !inCleanup(node) && !isShielded(context, node);
    return {
      TryStatement(node) {
        const { block, handler, parent } = node;
        if (!handler || !repeats(node) || !waitsIn(context, block)) return;
        if (dealsWithCancel(context, handler.body, handler.param, isExit)) return;
        const leavesAfter = parent.type === "BlockStatement" && parent.body.some(isExit);
        if (
          leavesAfter &&
          !within(context, handler).some(({ type }) => type === "ContinueStatement")
        )
          return;
        context.report({
          loc: context.sourceCode.getFirstToken(handler)!.loc,
          messageId: "clause",
          suggest: suggestRethrow(context, handler),
        });
      },
      CallExpression(node) {
        if (calledName(node) !== "catch" || userOf(node)?.type !== "AwaitExpression") return;
        const receiver = receiverOf(node);
        const handler = node.arguments[0] && localFunction(context, node.arguments[0]);
        if (!receiver || !handler || !repeats(node) || !mayThrowCancel(context, receiver)) return;
        // A result that is kept is usually tested, and may well end the loop.
        if (userOf(userOf(node)!)?.type !== "ExpressionStatement") return;
        if (
          dealsWithCancel(
            context,
            handler.body,
            handler.params[0],
            ({ type }) => type === "ThrowStatement",
          )
        )
          return;
        context.report({ node: node.arguments[0]!, messageId: "method" });
      },
    };
  },
};
