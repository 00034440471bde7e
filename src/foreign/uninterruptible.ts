import { needsFunction } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { queueMicrotask } from "../core/support/host.js";
import { shelters } from "../core/scopes/members.js";
import { runInScope } from "../core/scopes/operation.js";
import { Scope, type ScopeOwner } from "../core/scopes/scope.js";
import { resumeAborts } from "../core/aborts/scope-signals.js";
import { Wait, type WaitKind } from "../core/waits/wait.js";

const SHELTERED: WaitKind<unknown, Shelter> = {
  describe: () => "uninterruptible()",
  shelters: (shelter) => shelter.scope,
  interrupt({ parent }, error) {
    // Like a branch in a foreign promise, it keeps its own copy, since a sibling may take this one.
    if (parent!.outerCancels > 0 && parent!.first === parent!.last) parent!.keepPending(error);
    return "defer";
  },
  prevails: () => true,
  cleanup: true,
  take({ data: { outcome }, parent, cancel }) {
    shelters.count--;
    // From a microtask, so as to come before a timeout decides that its body cannot be reached.
    if (cancel !== undefined) queueMicrotask(() => resumeAborts(parent));
    if ("error" in outcome!) throw outcome.error;
    return outcome!.value;
  },
};

/**
 * The body runs in a scope beside the caller's task, where no cancel walks, and a wait stands in
 * for it. So scopes that hold no shelter pay nothing for the idea.
 */
class Shelter implements ScopeOwner {
  readonly scope: Scope;
  readonly standIn: Wait<unknown, Shelter>;
  outcome: { value: unknown } | { error: unknown } | undefined;

  constructor(caller: Scope) {
    this.scope = new Scope(caller.loop, caller.loop.root, this);
    shelters.count++;
    this.standIn = new Wait(caller, SHELTERED, this);
    caller.loop.observer?.scopeOpened(this.scope);
  }

  end(outcome: Shelter["outcome"]): void {
    this.outcome = outcome;
    // What the body leaves, and code that still has its scope, now belongs to the caller.
    this.standIn.parent!.adopt(this.scope);
    this.scope.end();
    this.standIn.wake();
  }

  describe(): string {
    return "uninterruptible";
  }
}

/**
 * Runs `fn` now, and to its end, even if a cancel is pending. A `timeout` inside it works.
 *
 * A cancel from outside waits, and stays pending afterwards. A `timeout` around it waits too, up to
 * its explicit `grace`.
 * @example
 * await uninterruptible(() => client.query("COMMIT"));
 */
export function uninterruptible<T>(fn: () => T | PromiseLike<T>): Promise<T> {
  if (typeof fn !== "function") throw needsFunction("uninterruptible", fn);
  const shelter = new Shelter(currentScope());
  const result = shelter.standIn.begin() as Promise<T>;
  runInScope(
    shelter.scope,
    fn,
    (value) => shelter.end({ value }),
    (error) => shelter.end({ error }),
  );
  return result;
}
