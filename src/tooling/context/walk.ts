import type {
  ForOfStatement,
  Function as FunctionNode,
  Node,
  Program,
  VariableDeclaration,
} from "@babel/types";
import { redeclaresFunction } from "../transform/bindings.js";
import { bodyOf } from "../transform/cleanup.js";
import type { Edits } from "../transform/edits.js";
import {
  bare,
  type Call,
  childrenOf,
  isCall,
  isFunction,
  isNamed,
  namesIn,
  nodesIn,
  splitAccess,
  suspends,
} from "../transform/syntax.js";
import { canBeWrapped, statementsOf, takesSemicolon } from "../transform/walk.js";
import { DISPOSER, FRAME, method, type Method, OFF, ON } from "./snippets.js";

const REACTIONS = new Set(["then", "catch", "finally"]);

const waitsToDispose = (node: Node): boolean =>
  node.type === "VariableDeclaration" && node.kind === "await using";

const maySuspend = (node: Node): boolean =>
  nodesIn(node).some(
    (each) =>
      suspends(each) || waitsToDispose(each) || (each.type === "ForOfStatement" && each.await),
  );

const definesThen = (member: Node): boolean => "key" in member && isNamed(member.key, "then");

function refuse(node: Node, what: string, advice: string): never {
  throw new SyntaxError(`Line ${node.loc!.start.line} has ${what}. ${advice}`);
}

class Walk {
  readonly #edits: Edits;
  readonly #library: boolean;
  /** For a labelled statement, its outermost label. */
  readonly #labels = new Map<Node, Node>();
  /** The function literals that borrow the context of an `await`. */
  readonly #borrowers = new Set<Node>();
  #disposers = 0;

  constructor(edits: Edits, library: boolean) {
    this.#edits = edits;
    this.#library = library;
  }

  #method(name: Method): string {
    return method(name, this.#library);
  }

  /** The space keeps it apart from a keyword, as in `return"text"`. */
  #pass(node: Node, callee: string): void {
    this.#edits.wrap(node, ` ${callee}((`, "))");
  }

  /** `fn` is the async function that `node` runs in. A module's own code never has a context. */
  visit(node: Node, parent: Node, fn: FunctionNode | undefined): void {
    const edits = this.#edits;
    if (this.#borrowers.delete(node)) this.#pass(node, `${FRAME}.lend`);
    if (isFunction(node)) return this.#function(node, fn);
    if (takesSemicolon(node, parent)) edits.statementEnds.add(node.end!);
    if (isCall(node)) this.#call(node, parent);
    if (this.#library) this.#thenable(node);
    if (fn !== undefined) this.#inAsync(node, parent, fn);
    for (const { type, start } of statementsOf(node) ?? []) {
      if (type === "ExpressionStatement") edits.statementStarts.add(start!);
    }
    for (const child of childrenOf(node)) this.visit(child, node, fn);
  }

  #function(node: FunctionNode, outer: FunctionNode | undefined): void {
    const { body } = node;
    // A computed key or a decorator belongs to the code around the function.
    for (const child of childrenOf(node)) if (child !== body) this.visit(child, node, outer);
    if (!node.async) return this.visit(body, node, undefined);
    const begin = `;const ${FRAME}=${this.#method("frame")}();try{`;
    const end = `;}finally{${OFF}}`;
    if (body.type === "BlockStatement") {
      if (body.body.length === 0) return;
      if (redeclaresFunction(body))
        refuse(node, "an async function that declares a function's name twice", "Rename one.");
      const inside = bodyOf(body);
      this.#edits.open(inside.start, begin);
      this.#edits.close(inside.end, end);
    } else {
      const start = (body.extra?.["parenStart"] as number | undefined) ?? body.start!;
      this.#edits.open(start, `{${begin}return ${FRAME}.result((`);
      this.#edits.close(node.end!, `))${end}}`);
    }
    this.visit(body, node, node);
  }

  #call(call: Call, parent: Node): void {
    const name = splitAccess(call.callee)?.name ?? "";
    if (name === "return" && canBeWrapped(call, parent))
      this.#edits.wrap(call, ` ${this.#method("closing")}(()=>`, ")");
    if (!REACTIONS.has(name)) return;
    const bind = this.#method("reaction");
    for (const given of call.arguments) {
      if (given.type === "SpreadElement") this.#edits.wrap(given, "...[", `].map(${bind})`);
      else this.#pass(given, bind);
    }
  }

  #thenable(node: Node): void {
    const bind = this.#method("thenable");
    if (node.type === "ClassBody" && node.body.some(definesThen))
      this.#edits.close(node.start! + 1, `static{${bind}(this.prototype)}`);
    if (node.type === "ObjectExpression" && node.properties.some(definesThen))
      this.#pass(node, bind);
  }

  #inAsync(node: Node, parent: Node, fn: FunctionNode): void {
    const edits = this.#edits;
    switch (node.type) {
      case "AwaitExpression":
        if (!this.#library) this.#findBorrowers(node.argument);
        edits.wrap(node, ` ${FRAME}.on(`, ")");
        return this.#pass(node.argument, `${FRAME}.off`);
      case "YieldExpression":
        edits.wrap(node, ` ${FRAME}.on(`, ")");
        if (!node.argument) return edits.close(node.end!, ` ${FRAME}.yields()`);
        return this.#pass(node.argument, `${FRAME}.${node.delegate ? "delegate" : "yields"}`);
      case "ReturnStatement":
        // An async generator awaits what it returns.
        if (node.argument) this.#pass(node.argument, `${FRAME}.${fn.generator ? "off" : "result"}`);
        return;
      case "BlockStatement":
        if (parent.type === "CatchClause") edits.open(node.start! + 1, ON);
        if (parent.type === "TryStatement" && parent.finalizer === node)
          edits.open(node.start! + 1, ON);
        if (parent !== fn && node.body.some(waitsToDispose)) {
          edits.open(node.start! + 1, "try{");
          edits.close(node.end! - 1, `;}finally{${ON}}`);
        }
        return;
      case "LabeledStatement":
        return void this.#labels.set(node.body, this.#labels.get(node) ?? node);
      case "ForOfStatement":
        return this.#forOf(node);
      case "VariableDeclaration":
        if (node.kind.endsWith("using")) this.#using(node, parent);
        return;
      default:
    }
  }

  /** The checks have put calls of their own around the awaited one, so this takes all in the operand. */
  #findBorrowers(operand: Node): void {
    for (const call of nodesIn(operand).filter(isCall)) {
      if (REACTIONS.has(splitAccess(call.callee)?.name ?? "")) continue;
      for (const given of call.arguments) if (isFunction(bare(given))) this.#borrowers.add(given);
    }
  }

  #forOf(loop: ForOfStatement): void {
    const edits = this.#edits;
    if (!loop.await) {
      // After an `await` that threw, the loop closes its source before any `catch` is entered.
      if (maySuspend(loop.body)) edits.wrap(loop.body, "{try{", `}finally{${ON}}}`);
      return;
    }
    if (maySuspend(loop.left))
      refuse(loop, "an await or yield in the variable of a for await", "Move it into the body.");
    edits.wrap(this.#labels.get(loop) ?? loop, "{try{", `}finally{${ON}}}`);
    this.#pass(loop.right, `${FRAME}.steps`);
    // However the body ends, the loop awaits next. A generator first learns who has resumed it.
    edits.wrap(loop.body, `{${ON}try{`, `}finally{${ON}${OFF}}}`);
  }

  #using(node: VariableDeclaration, parent: Node): void {
    const edits = this.#edits;
    const waits = waitsToDispose(node);
    if (parent.type !== "BlockStatement") {
      if (waits) refuse(node, "await using in the head of a loop", "Move it into a block.");
      return;
    }
    if (waits) edits.replace(node.start!, "await", "");
    edits.replace(node.start!, "using", "const");
    for (const declarator of node.declarations) {
      const name = namesIn(declarator.id)[0]!;
      const declare = (): string => `${DISPOSER}${this.#disposers++}=${FRAME}`;
      const nothing = waits
        ? `;using ${DISPOSER}${this.#disposers++}=${name}!=null?null:${FRAME}.offOnDispose()`
        : "";
      edits.close(
        declarator.end!,
        `;${node.kind} ${declare()}.disposer(${name},${waits})${nothing}`,
      );
      if (declarator !== node.declarations.at(-1)) edits.replace(declarator.end!, ",", ";const ");
    }
  }
}

/** Makes all the edits of a file but its header. */
export function carryContext(program: Program, edits: Edits, library: boolean): void {
  new Walk(edits, library).visit(program, program, undefined);
}
