import type { Function as FunctionNode, Node, Program, TryStatement } from "@babel/types";
import { unguardedStatements } from "./acquiring.js";
import { bindingsIn, isDeclared } from "./bindings.js";
import {
  bodyStart,
  isDisposeMember,
  rewriteCatch,
  rewriteCleanup,
  rewriteHandlers,
} from "./cleanup.js";
import type { FunctionInfo, Context } from "./context.js";
import { promiseNames } from "./operands.js";
import { ACTIVATION, ask, CHECKS, followedBy, LEAVE, ON } from "./snippets.js";
import {
  bare,
  type Call,
  childrenOf,
  isCall,
  isFunction,
  isNamed,
  nodesIn,
  splitAccess,
} from "./syntax.js";
import { rewriteAwait, rewriteAwaitUsing, rewriteForAwait, rewriteYield } from "./waits.js";

const TOP_LEVEL: FunctionInfo = {
  waits: true,
  asyncGenerator: false,
  topLevel: true,
  self: () => ask("begin"),
  awaited: new Map(),
};

function awaitedIn(body: Node): Map<string, number> {
  const awaited = new Map<string, number>();
  for (const node of nodesIn(body)) {
    const waits = node.type === "AwaitExpression" || node.type === "ReturnStatement";
    const operand = waits ? node.argument : node.type === "ForOfStatement" ? node.right : undefined;
    for (const name of operand ? promiseNames(operand) : []) {
      awaited.set(name, Math.max(node.end!, awaited.get(name) ?? 0));
    }
  }
  return awaited;
}

function statementsOf(node: Node): Node[] | undefined {
  if (node.type === "SwitchCase") return node.consequent;
  return "body" in node && Array.isArray(node.body) && node.type !== "ClassBody"
    ? node.body
    : undefined;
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
  /** For a labelled statement, its outermost label. */
  readonly #labels = new Map<Node, Node>();

  constructor(program: Program, isOff: (node: Node) => boolean) {
    this.#isOff = isOff;
    this.#assertions = assertionNames(program);
  }

  visit(node: Node, parent: Node, outer: Context): void {
    const bindings = bindingsIn(node, outer.bindings);
    const context = bindings === outer.bindings ? outer : { ...outer, bindings };
    if (isFunction(node)) return this.#function(node, parent, outer, context);
    if (node.type === "TryStatement" && !this.#isOff(node)) return this.#try(node, context);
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
    if (isCall(node)) return this.#call(node, context);
    switch (node.type) {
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
        // An async generator awaits what it returns.
        if (node.argument && context.mode === "cleanup" && context.fn.asyncGenerator) {
          context.edits.wrap(node.argument, ...followedBy(LEAVE));
        }
        return;
      default:
    }
  }

  #call(call: Call, context: Context): void {
    const { edits, bindings, mode, fn } = context;
    const callee = bare(call.callee);
    // A compiler writes an imported function's call as `(0, module.name)()`.
    const target = callee.type === "SequenceExpression" ? callee.expressions.at(-1)! : callee;
    const name = target.type === "Identifier" ? target.name : splitAccess(target)?.name;
    if (call.arguments.length === 0 && this.#assertions.includes(name ?? "")) {
      edits.open(call.end! - 1, `...${ON}?[${CHECKS}]:[]`);
    }
    if (
      isNamed(callee, "fetch") &&
      mode !== "cleanup" &&
      !fn.topLevel &&
      !isDeclared(bindings, "fetch")
    ) {
      edits.wrap(callee, `(${ON}?${CHECKS}.fetch(`, "):fetch)");
    }
    rewriteHandlers(call, context);
  }

  #try(node: TryStatement, context: Context): void {
    const { block, handler, finalizer } = node;
    this.visit(block, node, context);
    if (handler) this.visit(handler, node, rewriteCatch(handler, node, context));
    if (finalizer) this.visit(finalizer, node, rewriteCleanup(finalizer, context));
  }

  #function(node: FunctionNode, parent: Node, outer: Context, inner: Context): void {
    const { body } = node;
    const block = body.type === "BlockStatement" ? body : undefined;
    const begin = ask(node.generator === true ? "beginGenerator" : "begin");
    let declares = false;
    const fn: FunctionInfo = {
      waits: node.async || node.generator === true,
      asyncGenerator: node.async === true && node.generator === true,
      topLevel: false,
      // A function without a block has nowhere to keep a variable.
      self: () => (block === undefined ? begin : ((declares = true), ACTIVATION)),
      awaited: node.async ? awaitedIn(body) : TOP_LEVEL.awaited,
    };
    const context: Context = { ...inner, fn, mode: "checked" };
    // A computed key or a decorator belongs to the code around the function.
    for (const child of childrenOf(node)) {
      if (child !== body)
        this.visit(child, node, node.params.includes(child as never) ? context : outer);
    }
    const disposes = (isDisposeMember(node) || isDisposeMember(parent)) && !this.#isOff(node);
    if (block === undefined)
      return this.visit(body, node, disposes ? { ...context, mode: "unguarded" } : context);
    this.visit(body, node, disposes ? rewriteCleanup(block, context) : context);
    if (declares) outer.edits.close(bodyStart(block), `;var ${ACTIVATION}=${begin};`);
  }
}

/** Makes all the edits of a file but its header. */
export function rewriteProgram(
  program: Program,
  isOff: (node: Node) => boolean,
  tools: Pick<Context, "edits" | "site">,
): void {
  // A module that fails stays failed for every later importer, so no cancel may stop its own code.
  const context: Context = {
    ...tools,
    fn: TOP_LEVEL,
    bindings: undefined,
    mode: "unguarded",
  };
  new Walk(program, isOff).visit(program, program, context);
}
