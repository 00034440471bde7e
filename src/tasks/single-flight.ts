import { checkFunction, checkOptions, needsFunction } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { askerOf, passOn } from "../core/cancels/asker.js";
import { PATIENCE } from "../core/scheduling/overdue.js";
import type { Loop } from "../core/scheduling/loop.js";
import { reachOf } from "../core/cancels/reach.js";
import { ReadonlyFuture } from "../core/futures/future.js";
import { currentTask, spawn, Task, taskOf } from "../core/futures/task.js";
import { membersUnder } from "../core/scopes/members.js";
import type { Scope } from "../core/scopes/scope.js";
import { type CancelledError, cancelledError, DeadlockError } from "../core/support/errors.js";
import { throwCancel, Wait, type WaitKind } from "../core/waits/wait.js";
import { wait as waitForTasks } from "./wait.js";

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
  /** The run that a call joins. */
  flight: Flight | undefined;
  /** A run that has been cancelled, and has not ended yet. */
  stopping: Flight | undefined;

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
    if (this.flight !== undefined || this.stopping !== undefined || this.#children.size > 0) return;
    // A run that was given up on may end after a new branch has taken this one's place.
    if (this.#parent === undefined || this.#parent.#children.get(this.#key) !== this) return;
    this.#parent.#children.delete(this.#key);
    this.#parent.prune();
  }
}

const flights = new WeakMap<Task, Flight>();

/** One caller's wait for a run. */
interface Call {
  readonly flight: Flight;
  /** The run that the caller works for. */
  readonly from: Flight | undefined;
  deadlock: DeadlockError | undefined;
}

type CallWait = Wait<unknown, Call>;

class Flight {
  task!: Task;
  readonly #branch: Branch;
  callers = 0;
  /** Its own waits for runs, and those of the tasks that work for it. */
  readonly calls = new Set<CallWait>();
  /** The cancelled run of the same key that must end before this one begins. */
  previous: Flight | undefined;
  #cancelledAt = 0;

  constructor(branch: Branch, loop: Loop, name: string, work: () => unknown) {
    this.#branch = branch;
    this.previous = branch.stopping;
    const run = (): unknown => {
      // An eager task gets here before `spawn` returns, and may ask for its own key.
      this.#belongTo(currentTask()!);
      return this.previous === undefined ? work() : this.#afterPrevious(work);
    };
    this.#belongTo(spawn(loop, run, { name }));
    this.task.watch(this);
  }

  #belongTo(task: Task): void {
    if (this.task !== undefined) return;
    flights.set((this.task = task), this);
    this.#branch.flight = this;
  }

  async #afterPrevious(work: () => unknown): Promise<unknown> {
    const { task } = this.previous!;
    let timeout = this.previous!.#cancelledAt + PATIENCE - task.core.clock.now();
    // A run that sits in a promise which never settles must not keep its key for good.
    while (!task.done && (timeout > 0 || reachOf(task.scope) === "all")) {
      await waitForTasks([task], { timeout: timeout > 0 ? timeout : PATIENCE });
      timeout = 0;
    }
    this.previous = this.#branch.stopping = undefined;
    return await work();
  }

  /** A caller has stopped waiting. The last one cancels the run, and later calls get a new one. */
  leave(cancel: CancelledError): void {
    if (this.task.done) return;
    if (--this.callers > 0) return this.breakCycles();
    this.#branch.flight = undefined;
    if (this.previous === undefined) this.#branch.stopping = this;
    this.#cancelledAt = this.task.core.clock.now();
    this.task.cancelWith(cancel);
  }

  /** Fails the calls for this run that the run itself is waiting for. */
  breakCycles(): void {
    for (const wait of callsBehind(this)) {
      if (wait.data.flight !== this) continue;
      wait.data.deadlock = new DeadlockError(
        `${this.task.name} was called by work that the run for the same key is waiting for, so ` +
          "neither could end. If the run does not need the result, make the call in outsideTask().",
      );
      wait.wake();
    }
  }

  futureDone(): void {
    const branch = this.#branch;
    this.previous = undefined;
    if (branch.flight === this) branch.flight = undefined;
    if (branch.stopping === this) branch.stopping = undefined;
    branch.prune();
  }
}

/** The run that the code in `scope` works for, through any groups and combinators. */
function flightAround(scope: Scope): Flight | undefined {
  for (let task = taskOf(scope); task !== undefined; task = task.heir && taskOf(task.heir)) {
    const flight = flights.get(task);
    if (flight !== undefined) return flight;
  }
  return undefined;
}

/** The calls that `start` waits for, itself or through other runs and its own tasks. */
function callsBehind(start: Flight): CallWait[] {
  const found: CallWait[] = [];
  const seen = new Set<object>([start.task]);
  const own = new Set<number | undefined>();
  for (const part of seen) {
    let next: Iterable<object | undefined> = [];
    if (part instanceof Task) {
      const flight = flights.get(part);
      // Any other task, such as the holder of a lock, may free the run from another branch.
      if (part.done || (flight === undefined && !own.has(part.parentId))) continue;
      own.add(part.id);
      next = [...membersUnder(part.scope), ...(flight?.calls ?? []), flight?.previous?.task];
    } else if (part instanceof Wait) {
      const { kind, data, state } = part as Wait;
      if (state !== "parked") continue;
      if (kind === SHARED) found.push(part as CallWait);
      next = [kind.blocker?.(data)];
    } else if (part instanceof ReadonlyFuture) {
      next = part.blockers();
    } else if (part instanceof Set) {
      next = part as Set<object>;
    }
    for (const each of next) if (each !== undefined) seen.add(each);
  }
  return found;
}

const SHARED: WaitKind<unknown, Call> = {
  describe: ({ flight }) => `${flight.task.describe()}, shared by ${flight.callers}`,
  blocker: ({ flight }) => flight.task,
  take(wait) {
    const { flight, from, deadlock } = wait.data;
    from?.calls.delete(wait);
    if (deadlock === undefined) return flight.task.result();
    flight.task.unwatch(wait);
    flight.leave(cancelledError(LAST_LEFT));
    throw deadlock;
  },
  abandon(wait) {
    const { flight, from } = wait.data;
    from?.calls.delete(wait);
    flight.task.unwatch(wait);
    if (!flight.task.done) askerOf(wait.cancel!).runsOn = true;
    flight.leave(passOn(wait.cancel!, LAST_LEFT));
  },
};

const LAST_LEFT = "Its last caller has left";

/**
 * Gives a function whose concurrent calls share one run of `fn`, and its outcome. Nothing is kept
 * once the run has ended.
 *
 * The run is a task that belongs to no caller. A caller that is cancelled leaves at once, and the run
 * is cancelled when the last one leaves. The next run for that key begins once it has ended.
 * @throws {DeadlockError} The run is itself waiting for the code that made the call.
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
    const awaitsAnother = branch.flight !== undefined || branch.stopping !== undefined;
    const flight =
      branch.flight ?? new Flight(branch, scope.loop, name, () => fn.apply(this, args));
    const from = flightAround(scope);
    const wait = new Wait(scope, SHARED, { flight, from, deadlock: undefined });
    flight.callers++;
    from?.calls.add(wait);
    flight.task.watch(wait);
    const result = wait.begin() as Promise<T>;
    if (awaitsAnother || flight.task.started) flight.breakCycles();
    return result;
  };
}
