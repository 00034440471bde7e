import { checkFunction, checkOptions, needsFunction } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { askerOf, passOn } from "../core/cancels/asker.js";
import type { Loop } from "../core/scheduling/loop.js";
import { spawn, type Task } from "../core/futures/task.js";
import { throwCancel, Wait, type WaitKind } from "../core/waits/wait.js";

export interface SingleFlightOptions<A extends unknown[]> {
  /**
   * Calls with the same key share a run. Keys are compared as a `Map` does. By default, calls share
   * a run when all of their arguments are the same.
   */
  key?: ((...args: A) => unknown) | undefined;
}

/** A step on the way from a list of keys to its run. */
class Branch {
  readonly #parent: Branch | undefined;
  readonly #key: unknown;
  readonly #children = new Map<unknown, Branch>();
  flight: Flight | undefined;

  constructor(parent?: Branch, key?: unknown) {
    this.#parent = parent;
    this.#key = key;
  }

  child(key: unknown): Branch {
    const child = this.#children.get(key) ?? new Branch(this, key);
    this.#children.set(key, child);
    return child;
  }

  prune(): void {
    if (this.#parent === undefined || this.flight !== undefined || this.#children.size > 0) return;
    this.#parent.#children.delete(this.#key);
    this.#parent.prune();
  }
}

class Flight {
  readonly task: Task;
  readonly #branch: Branch;
  callers = 0;

  constructor(branch: Branch, task: Task) {
    this.#branch = branch;
    this.task = task;
  }

  /** From now on, a call starts a new run. */
  futureDone(): void {
    if (this.#branch.flight !== this) return;
    this.#branch.flight = undefined;
    this.#branch.prune();
  }
}

const SHARED: WaitKind<unknown, Flight> = {
  describe: ({ task, callers }) => `${task.describe()}, shared by ${callers}`,
  blocker: ({ task }) => task,
  take: (wait) => wait.data.task.result(),
  abandon(wait) {
    const flight = wait.data;
    flight.task.unwatch(wait);
    if (!flight.task.done) askerOf(wait.cancel!).runsOn = true;
    if (--flight.callers > 0) return;
    flight.futureDone();
    flight.task.cancelWith(passOn(wait.cancel!, "Its last caller has left"));
  },
};

/**
 * Gives a function whose concurrent calls share one run of `fn`, and its outcome. Nothing is kept
 * once the run has ended.
 *
 * The run is a task that belongs to no caller. A caller that is cancelled leaves at once, and the run
 * is cancelled when the last one leaves.
 * @example
 * const loadUser = singleFlight(async (id: string) => (await fetch(`${api}/users/${id}`)).json());
 */
export function singleFlight<A extends unknown[], T, This = unknown>(
  fn: (this: This, ...args: A) => T | PromiseLike<T>,
  options?: SingleFlightOptions<NoInfer<A>>,
): (this: This, ...args: A) => Promise<T> {
  if (typeof fn !== "function") throw needsFunction("singleFlight", fn);
  checkOptions("singleFlight()", options, ["key"]);
  const key = options?.key;
  if (key !== undefined) checkFunction("singleFlight(): key", key);
  const name = `singleFlight(${fn.name})`;
  /** A run ends with its loop, so loops share none. */
  const trunks = new WeakMap<Loop, Branch>();

  return function (...args) {
    const scope = currentScope();
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    // A method's result may depend on its object, so two objects share no run by default.
    const keys = key === undefined ? [this, ...args] : [key.apply(this, args)];
    const trunk = trunks.get(scope.loop) ?? new Branch();
    trunks.set(scope.loop, trunk);
    const branch = keys.reduce((at: Branch, each) => at.child(each), trunk);
    let { flight } = branch;
    if (flight === undefined) {
      const task = spawn(scope.loop, () => fn.apply(this, args), { name });
      task.watch((flight = branch.flight = new Flight(branch, task)));
    }
    flight.callers++;
    const wait = new Wait(scope, SHARED, flight);
    flight.task.watch(wait);
    return wait.begin() as Promise<T>;
  };
}
