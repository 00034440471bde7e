import { currentLoop } from "../core/scheduling/current.js";
import { Deque } from "../core/support/deque.js";
import { CancelledError } from "../core/support/errors.js";
import { isFuture } from "../core/futures/future.js";
import { inspect, queueMicrotask } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import type { Observer } from "../core/scheduling/observer.js";
import type { ScopeWait } from "../core/scopes/scope.js";
import { createTask, currentTask, type Task, tasksOf } from "../core/futures/task.js";
import type { Entry } from "../core/scheduling/timers.js";
import { membersUnder } from "../core/scopes/members.js";
import { Wait } from "../core/waits/wait.js";
import { at, placeOf } from "../inspect/frames.js";
import { FOREIGN } from "../inspect/tree.js";
import { observe } from "../inspect/observers.js";
import { siteOfWait } from "../inspect/await-sites.js";
import { Lock } from "../sync/lock.js";
import { Permit } from "../sync/permit.js";
import { Semaphore } from "../sync/semaphore.js";
import { ForeignFuture } from "../tasks/foreign-future.js";
import { discardValue } from "../tasks/work.js";
import { TaskGroup } from "../tasks/group.js";
import { wait } from "../tasks/wait.js";
import { allTasksBlocked } from "./run-virtual.js";
import { Swallows } from "./swallows.js";

/** Turns that a cancel gets to travel down to the task whose wait is being held back. */
const HEAD_START = 1000;

const runner = (): string => currentTask()?.describe() ?? "code in no task";

/** Keeps one wait from its turn while a cancel of `main` is on its way to it. */
class HoldingQueue extends Deque<Entry> {
  held: Wait | undefined;
  #passed = 0;

  override shift(): Entry {
    const entry = super.shift();
    if (
      entry !== this.held ||
      this.held.cancel !== undefined ||
      this.size === 0 ||
      this.#passed++ > HEAD_START
    )
      return entry;
    this.push(entry);
    return super.shift();
  }
}

/** Makes `waiting` end as it would have if the cancel had come before the value of `future`. */
function loseRace(waiting: Wait, future: ForeignFuture<unknown>): void {
  const { kind } = waiting;
  const slow: Wait["kind"] = {
    ...kind,
    prevails: () => future.state === "failed",
    abandon(_, woken) {
      kind.abandon?.(waiting, woken);
      discardValue(future, "a wait that gave up", future.discard);
    },
  };
  Object.assign(waiting, { kind: slow });
}

/**
 * A group that waits for its tasks passes a cancel on in its next turn, and a mock does not wait that
 * long. So each such group does it now.
 */
function hurryGroups(loop: Loop): void {
  const hurried = new Set<TaskGroup>();
  for (let before = -1; hurried.size > before;) {
    before = hurried.size;
    for (const member of membersUnder(loop.root)) {
      if (!(member instanceof Wait) || member.cancel === undefined) continue;
      const { owner } = member.parent!;
      const atExit = member.kind.cleanup === true && member.data instanceof Set;
      if (!(owner instanceof TaskGroup) || !atExit || !owner.scope.pendingCancel()) continue;
      hurried.add(owner);
      owner.stalled();
    }
  }
}

/** Where and how a run is cancelled. Without a `wait` or a `check`, it is not. */
export interface Plan {
  /** The number of a wait, or of a call that did not block. */
  readonly wait?: number;
  /** The number of an `await` of a foreign promise that the loader has checked. */
  readonly check?: number;
  /** The foreign promise of the wait is taken to be slower than the cancel. */
  readonly slow?: boolean;
  readonly strict: boolean;
}

/** One run, with a cancel at one point. */
export class Attempt implements Partial<Observer> {
  waits = 0;
  checks = 0;
  /** A foreign promise gave its value before the cancel could come, as a mock does. */
  outrun = false;
  /** Where the cancel was made, if the program got that far. */
  where: string | undefined;
  leaks: { kind: string; name: string }[] = [];
  readonly #plan: Plan;
  readonly #swallows: Swallows;
  readonly #queue = new HoldingQueue();
  readonly #locks = new Set<Lock | Semaphore>();
  readonly #shielded = new WeakSet<object>();
  #main: Task | undefined;
  #supervisor: Task | undefined;
  /** The target is a call that has been made to yield, and whose wait comes next. */
  #yielding = false;
  /** The place of the latest check, unless a point has been counted since. */
  #checked: string | undefined;

  constructor(plan: Plan) {
    this.#plan = plan;
    this.#swallows = new Swallows(plan.strict);
  }

  prepare(loop: Loop): void {
    loop.ready = this.#queue;
    observe(loop, this.#swallows);
    observe(loop, this);
  }

  #isTarget(): boolean {
    this.#checked = undefined;
    return this.#inProgram() && ++this.waits === this.#plan.wait;
  }

  #inProgram(): boolean {
    return this.#main?.done !== true && currentTask() !== this.#supervisor;
  }

  #cancel(): void {
    this.#main!.cancel("Cancelled by cancelEverywhere()");
  }

  /**
   * No cancel can arrive at a check, in the middle of running code. It arrives while the `await`
   * behind the check is pending, so this microtask comes before the one that resumes the function.
   */
  checkPassed(site: string): void {
    this.#checked = site;
    queueMicrotask(() => {
      const place = this.#checked;
      this.#checked = undefined;
      if (place === undefined || !this.#inProgram() || ++this.checks !== this.#plan.check) return;
      this.where = `${runner()} was waiting for ${FOREIGN}${at(place)}`;
      this.#cancel();
      hurryGroups(currentLoop());
    });
  }

  waitBegan(began: ScopeWait): void {
    const { data, kind } = began as Wait;
    if (data instanceof Lock || data instanceof Semaphore) this.#locks.add(data);
    if (!this.#yielding && !this.#isTarget()) return;
    const what = this.#yielding
      ? "had just made the call"
      : `was waiting for ${kind.describe(data)}`;
    this.#queue.held = began as Wait;
    const site = siteOfWait(began);
    this.#swallows.aimAt(site);
    this.#yielding = false;
    this.where = `${runner()} ${what}${at(placeOf(site))}`;
    const foreign = data instanceof ForeignFuture && !data.done ? data : undefined;
    // After the turn, since no cancel can arrive in the middle of one.
    began.parent!.loop.afterTurn({
      run: () => {
        this.outrun = foreign?.state === "fulfilled" && kind.prevails?.(data) === true;
        if (this.outrun && this.#plan.slow === true) loseRace(began as Wait, foreign!);
        this.#cancel();
        return true;
      },
    });
  }

  callFinished(value: unknown): boolean {
    if (value instanceof Permit && (value.lock instanceof Lock || value.lock instanceof Semaphore))
      this.#locks.add(value.lock);
    return (this.#yielding = this.#isTarget());
  }

  shielded(future: object): void {
    this.#shielded.add(future);
    // Such as the children of a `gather`.
    if (isFuture(future)) for (const blocker of future.blockers()) this.shielded(blocker);
  }

  async supervise(main: () => unknown): Promise<void> {
    const loop = currentLoop();
    this.#supervisor = currentTask()!;
    this.#supervisor.name = "cancelEverywhere";
    const task = (this.#main = createTask(main, { name: "main" }));
    await wait([task]);
    const others = (): Task[] => tasksOf(loop).filter((each) => each !== this.#supervisor);
    for (;;) {
      const finishing = others().filter((each) => each.cancelling > 0 || this.#shielded.has(each));
      if (finishing.length === 0) break;
      await wait(finishing);
    }
    await allTasksBlocked();
    if (!(task.outcome instanceof CancelledError && this.where !== undefined)) task.result();
    const isHeld = (lock: Lock | Semaphore): boolean =>
      lock instanceof Lock ? lock.locked : lock.unheld < lock.permits;
    this.leaks = [
      ...this.#swallows.findings().map((name) => ({ kind: "swallow", name })),
      ...others().map((each) => ({ kind: "task", name: `${each.describe()} was left running` })),
      // Each run makes its own locks, so they are told apart by the order of their first use.
      ...[...this.#locks].flatMap((lock, index) =>
        isHeld(lock) ? [{ kind: `lock ${index}`, name: `${inspect(lock)} was not released` }] : [],
      ),
      ...[...loop.resources].flatMap((each) =>
        each.advice === undefined
          ? []
          : [{ kind: "resource", name: `${each.describe()} was left open` }],
      ),
    ];
  }
}
