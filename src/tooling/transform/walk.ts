import type { Function as FunctionNode, Node, Program, TryStatement } from "@babel/types";
import { mayRelease, unguardedStatements } from "./acquiring.js";
import { bindingsIn, isDeclared, redeclaresFunction } from "./bindings.js";
import { isReleaseChain, nameOf } from "./calls.js";
import { checkReturned } from "./checks.js";
import {
  bodyOf,
  isDisposeMember,
  reachesOut,
  rewriteCatch,
  rewriteCleanup,
  rewriteHandlers,
} from "./cleanup.js";
import type { FunctionInfo, Context } from "./context.js";
import { isUnseenIn, rewriteConstructorCallbacks, rewriteHooks, storedCalls } from "./sharing.js";
import { ACTIVATION, ask, CHECKS, exempt, followedBy, LEAVE, ON } from "./snippets.js";
import {
  bare,
  type Call,
  childrenOf,
  isCall,
  isFunction,
  isNamed,
  nodesIn,
  suspends,
} from "./syntax.js";
import { noVariables, variablesIn } from "./variables.js";
import { rewriteAwait, rewriteAwaitUsing, rewriteForAwait, rewriteYield } from "./waits.js";

const TOP_LEVEL: FunctionInfo = {
  waits: true,
  async: false,
  asyncGenerator: false,
  topLevel: true,
  self: () => ask("begin"),
  variables: noVariables(),
  laterArguments: [],
};

/** Brackets would end an optional chain early, and a decorator allows none. */
export function canBeWrapped(call: Node, parent: Node): boolean {
  if (parent.type === "Decorator" || nodesIn(call).some(suspends)) return false;
  if (call.type !== "OptionalCallExpression") return true;
  if (parent.type === "OptionalCallExpression") return parent.callee !== call;
  if (parent.type === "OptionalMemberExpression") return parent.object !== call;
  return parent.type !== "TSNonNullExpression";
}

export function statementsOf(node: Node): Node[] | undefined {
  if (node.type === "SwitchCase") return node.consequent;
  return "body" in node && Array.isArray(node.body) && node.type !== "ClassBody"
    ? node.body
    : undefined;
}

/** Whether a line break can stand for the semicolon at the end of `node`. */
export function takesSemicolon(node: Node, parent: Node): boolean {
  if (node.type === "VariableDeclaration")
    return !parent.type.startsWith("For") || ("body" in parent && parent.body === node);
  return /^((Expression|Return|Throw)Statement|Class\w*Property|TSExportAssignment|ExportDefaultDeclaration)$/.test(
    node.type,
  );
}

/** The names under which the file knows `assertLoader`. */
function assertionNames({ body }: Program): string[] {
  const specifiers = body.flatMap((node) =>
    node.type === "ImportDeclaration" ? node.specifiers : [],
  );
  const renamed = specifiers.filter(
    (each) => "imported" in each && isNamed(each.imported, "assertLoader"),
  );
  return ["assertLoader", ...renamed.map(({ local }) => local.name)];
}

class Walk {
  readonly #isOff: (node: Node) => boolean;
  readonly #assertions: string[];
  readonly #proof: string;
  /** For a labelled statement, its outermost label. */
  readonly #labels = new Map<Node, Node>();
  readonly #stored = new Set<Node>();

  constructor(program: Program, isOff: (node: Node) => boolean, failure: string | undefined) {
    this.#proof = failure === undefined ? `...${ON}?[${CHECKS}]:[]` : JSON.stringify(failure);
    this.#isOff = isOff;
    this.#assertions = assertionNames(program);
  }

  visit(node: Node, parent: Node, outer: Context): void {
    const bindings = bindingsIn(node, outer.bindings);
    const unseen = isUnseenIn(node, outer.unseen);
    const same = bindings === outer.bindings && unseen === outer.unseen;
    const context = same ? outer : { ...outer, bindings, unseen };
    if (isFunction(node)) return this.#function(node, parent, outer, context);
    if (node.type === "TryStatement" && !this.#isOff(node)) return this.#try(node, context);
    if (takesSemicolon(node, parent)) context.edits.statementEnds.add(node.end!);
    if (!this.#isOff(node)) this.#rewrite(node, parent, context);
    const statements = statementsOf(node) ?? [];
    const unguarded = context.mode === "checked" ? unguardedStatements(statements) : undefined;
    for (const { type, start } of statements) {
      if (type === "ExpressionStatement") context.edits.statementStarts.add(start!);
    }
    for (const child of childrenOf(node)) {
      this.visit(child, node, unguarded?.has(child) ? { ...context, mode: "unguarded" } : context);
    }
  }

  #rewrite(node: Node, parent: Node, context: Context): void {
    for (const call of storedCalls(node, context)) this.#stored.add(call);
    const exempted = this.#stored.delete(node) || (isReleaseChain(node) && !context.fn.topLevel);
    if (exempted && context.mode !== "cleanup" && canBeWrapped(node, parent)) {
      context.edits.wrap(node, ...exempt(context.newSite()));
    }
    if (isCall(node)) return this.#call(node, parent, context);
    switch (node.type) {
      case "NewExpression":
        return rewriteConstructorCallbacks(node, context);
      case "AwaitExpression":
        return rewriteAwait(node, context);
      case "YieldExpression":
        return rewriteYield(node, context);
      case "LabeledStatement":
        return void this.#labels.set(node.body, this.#labels.get(node) ?? node);
      case "ForOfStatement":
        if (node.await) rewriteForAwait(node, this.#labels.get(node) ?? node, context);
        return;
      case "VariableDeclaration":
        if (node.kind === "await using") rewriteAwaitUsing(node, parent, context);
        return;
      case "ReturnStatement":
        if (node.argument && context.mode === "checked" && context.fn.async)
          checkReturned(node.argument, context);
        // An async generator awaits what it returns.
        if (node.argument && context.mode === "cleanup" && context.fn.asyncGenerator) {
          context.edits.wrap(node.argument, ...followedBy(LEAVE));
        }
        return;
      default:
    }
  }

  #call(call: Call, parent: Node, context: Context): void {
    const { edits, bindings, mode, fn } = context;
    const callee = bare(call.callee);
    if (call.arguments.length === 0 && this.#assertions.includes(nameOf(call))) {
      edits.open(call.end! - 1, this.#proof);
    }
    if (
      isNamed(callee, "fetch") &&
      mode !== "cleanup" &&
      !fn.topLevel &&
      !isDeclared(bindings, "fetch")
    ) {
      edits.wrap(callee, `(${ON}?${CHECKS}.fetch(`, "):fetch)");
    }
    rewriteHandlers(call, parent, context);
    rewriteHooks(call, context);
  }

  #try(node: TryStatement, context: Context): void {
    const { block, handler, finalizer } = node;
    const releases = [handler, finalizer].some((part) => part && mayRelease(part));
    this.visit(block, node, releases ? { ...context, tryStart: node.start! } : context);
    if (handler) this.visit(handler, node, rewriteCatch(handler, node, context));
    if (finalizer) this.visit(finalizer, node, rewriteCleanup(bodyOf(finalizer), true, context));
  }

  #function(node: FunctionNode, parent: Node, outer: Context, inner: Context): void {
    const { edits } = outer;
    const on = !this.#isOff(node);
    const isBlock = node.body.type === "BlockStatement";
    // An async arrow's expression becomes a block, which has room for a variable.
    const becomesBlock = !isBlock && on && node.async && reachesOut(node.body);
    const start = (node.body.extra?.["parenStart"] as number | undefined) ?? node.body.start!;
    const body =
      node.body.type === "BlockStatement"
        ? bodyOf(node.body)
        : { node: node.body, start, end: node.end! };
    const begin = ask(node.generator === true ? "beginGenerator" : "begin");
    let declares = false;
    const fn: FunctionInfo = {
      waits: node.async || node.generator === true,
      async: node.async === true,
      asyncGenerator: node.async === true && node.generator === true,
      topLevel: false,
      self: () => (isBlock || becomesBlock ? ((declares = true), ACTIVATION) : begin),
      variables: variablesIn(node.body, node.params, nameOf(parent) === "then"),
      laterArguments: [],
    };
    const unseen = inner.unseen && !fn.async;
    let context: Context = { ...inner, fn, mode: "checked", tryStart: 0, unseen };
    const parameters = new Set<Node>(node.params);
    // A computed key or a decorator belongs to the code around the function.
    for (const child of childrenOf(node)) {
      if (child !== node.body) this.visit(child, node, parameters.has(child) ? context : outer);
    }
    const disposes = on && (isDisposeMember(node) || isDisposeMember(parent));
    if (!isBlock && !becomesBlock) {
      return this.visit(node.body, node, disposes ? { ...context, mode: "unguarded" } : context);
    }
    if (becomesBlock) edits.close(body.end, "}");
    if (disposes || (on && inner.unseen && fn.async)) {
      context = redeclaresFunction(node.body)
        ? { ...context, mode: "unguarded" }
        : rewriteCleanup(body, disposes, context);
    }
    if (becomesBlock) {
      edits.open(body.start, "return(");
      edits.close(body.end, ")");
      if (context.mode === "checked") checkReturned(node.body, context);
    }
    this.visit(node.body, node, context);
    if (declares) edits.close(body.start, `;var ${ACTIVATION}=${begin};`);
    if (becomesBlock) edits.close(body.start, "{");
  }
}

/** Makes all the edits of a file but its header. `failure` is what `assertLoader` is to throw there. */
export function rewriteProgram(
  program: Program,
  isOff: (node: Node) => boolean,
  tools: Pick<Context, "edits" | "site" | "newSite">,
  failure: string | undefined,
): void {
  // A module that fails stays failed for every later importer, so no cancel may stop its own code.
  const context: Context = {
    ...tools,
    fn: TOP_LEVEL,
    bindings: undefined,
    mode: "unguarded",
    tryStart: 0,
    unseen: false,
  };
  new Walk(program, isOff, failure).visit(program, program, context);
}
