// Puts a check before each call that a function waits for or returns.
import type { Node } from "@babel/types";
import { releasesAfterwards } from "./acquiring.js";
import { isReadable } from "./bindings.js";
import { isPlain, onlyReleases } from "./calls.js";
import type { Context } from "./context.js";
import { branchesOf, isConstant, sourcesOf, startsWork } from "./operands.js";
import { CHECKS, ON, through } from "./snippets.js";
import { childrenOf, invokes, isAccess, isFunction, nodesIn, suspends } from "./syntax.js";

/** Each check lists them, so without a bound the text would grow with the square of their number. */
const MOST_UNAWAITED = 100;

/** A check's place, and what it would strand: promises still to be awaited, and earlier arguments. */
function checkArguments(at: Node, { fn, bindings, site }: Context): string {
  const left: string[] = [];
  const fills = (name: string): boolean =>
    isReadable(bindings, name, at.start!) && left.push(name) === MOST_UNAWAITED;
  fn.variables.awaited.some((spans) => spans.some(at.start!, fills));
  const kept = fn.laterArguments
    .filter(({ start, end }) => start <= at.start! && at.start! < end)
    .map(({ value }) => `${fn.self()}?.kept(${value})`);
  return [site(at), ...left.reverse(), ...kept].join();
}

function releases(branch: Node): boolean {
  const calls = sourcesOf(branch).filter((source) => !isConstant(source));
  return calls.length > 0 && calls.every(onlyReleases);
}

/** As in `await lock.acquire(); return work().finally(release)`. The checks in `work` still hold. */
function carriesRelease(branch: Node, { fn }: Context): boolean {
  return fn.variables.firstAwait <= branch.start! && releasesAfterwards(branch);
}

/** The awaits in `node` that are inside no other, in the order of the text. */
function awaitsIn(node: Node): Node[] {
  if (node.type === "AwaitExpression") return [node];
  const children = isFunction(node) ? [] : childrenOf(node);
  return children.flatMap(awaitsIn).sort((one, other) => one.start! - other.start!);
}

/** A cancel may come while an argument is awaited, after the check before the call. */
function checkAfterArguments(call: Node, at: Node, activation: string, context: Context): void {
  // Once the first call of a `Promise.all` has begun, a check would leave its failure unhandled.
  const awaits = awaitsIn(sourcesOf(call).find(invokes) ?? call);
  for (const [index, node] of awaits.entries()) {
    const [before, after] =
      index === awaits.length - 1
        ? through("argument", `${activation},${checkArguments(at, context)}`)
        : through("keep", `${activation},${context.site(at)},${index}`);
    // The value may be called, and must not get the array as its `this`.
    context.edits.wrap(node, `(0,${before}`, `${after})`);
  }
  if (awaits.length < 2) return;
  const { fn } = context;
  fn.laterArguments = [
    ...fn.laterArguments.filter(({ end }) => end > at.start!),
    { start: awaits[0]!.end!, end: awaits.at(-1)!.end!, value: context.site(at) },
  ];
}

function checkIfLazy(value: Node, at: Node, context: Context): void {
  const { edits, fn } = context;
  edits.wrap(value, ...through("awaiting", `${fn.self()},${checkArguments(at, context)}`));
}

function isVariable(node: Node): boolean {
  return (node.type === "Identifier" && !isConstant(node)) || isAccess(node);
}

/** Whether {@link checkAwaited} puts a check on each way through `operand`. */
export function isChecked(operand: Node, context: Context): boolean {
  return branchesOf(operand).every(
    (branch) =>
      isVariable(branch) ||
      (startsWork(branch) && !releases(branch) && !carriesRelease(branch, context)),
  );
}

/** For the operand of an `await` or the source of a `for await`, which is `at`. */
export function checkAwaited(operand: Node, at: Node, context: Context): void {
  const { edits, fn, mode } = context;
  for (const branch of branchesOf(operand)) {
    if (!startsWork(branch)) {
      const lazy = mode === "checked" && at.type === "AwaitExpression" && isVariable(branch);
      if (lazy) checkIfLazy(branch, at, context);
    } else if (mode === "checked") {
      if (releases(branch) || carriesRelease(branch, context)) continue;
      edits.wrap(branch, `(${fn.self()}?.check(${checkArguments(at, context)}),`, ")");
      checkAfterArguments(branch, at, fn.self(), context);
    } else if (!nodesIn(branch).some(suspends)) {
      // The checks are off in the function that it calls, too.
      const [before, after] = through("unchecked");
      edits.wrap(branch, `${before}()=>(`, `)${after}()`);
    }
  }
}

/** What the function has acquired, that no `try` around `call` looks after, and that `call` uses. */
function heldBy(call: Node, { fn, bindings, tryStart }: Context): string[] {
  const used = nodesIn(call, true).flatMap((node) => (node.type === "Identifier" ? node.name : []));
  return [...new Set(used)].filter(
    (name) =>
      (fn.variables.acquired.get(name) ?? -1) > tryStart && isReadable(bindings, name, call.start!),
  );
}

/** For what an async function returns. A call that only shapes the result must not lose it to a check. */
export function checkReturned(operand: Node, context: Context): void {
  const { edits, fn, bindings } = context;
  for (const branch of branchesOf(operand)) {
    if (branch.type === "Identifier") {
      const { name } = branch;
      const mayBeLazy =
        isReadable(bindings, name, branch.start!) && !fn.variables.acquired.has(name);
      if (mayBeLazy) checkIfLazy(branch, branch, context);
    }
    if (!startsWork(branch) || branch.type === "NewExpression" || carriesRelease(branch, context))
      continue;
    if (releases(branch) || sourcesOf(branch).every((node) => isPlain(node) || isConstant(node)))
      continue;
    const site = context.newSite();
    const activation = `(${ON}&&${CHECKS}.mayWait(${site})?${fn.self()}:void 0)`;
    const check = `${activation}?.checkHolding([${heldBy(branch, context).join()}],${checkArguments(branch, context)})`;
    const [before, after] = through("returned", String(site));
    edits.wrap(branch, `${before}${check},`, after);
    checkAfterArguments(branch, branch, activation, context);
  }
}
