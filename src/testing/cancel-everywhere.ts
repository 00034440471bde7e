import { checkFunction, checkInteger } from "../core/support/arguments.js";
import { node } from "../core/support/builtins.js";
import { currentLoop } from "../core/scheduling/current.js";
import { Deque } from "../core/support/deque.js";
import { CancelledError } from "../core/support/errors.js";
import { isFuture } from "../core/futures/future.js";
import type { Loop } from "../core/scheduling/loop.js";
import type { Observer } from "../core/scheduling/observer.js";
import type { ScopeWait } from "../core/scopes/scope.js";
import { createTask, currentTask, type Task, tasksOf } from "../core/futures/task.js";
import type { Entry } from "../core/scheduling/timers.js";
import type { Wait } from "../core/waits/wait.js";
import { at, placeOf } from "../inspect/frames.js";
import { observe } from "../inspect/observers.js";
import { siteOfWait, noteAwaitSites } from "../inspect/await-sites.js";
import { checkRun } from "../loop/run.js";
import { Lock } from "../sync/lock.js";
import { Permit } from "../sync/permit.js";
import { Semaphore } from "../sync/semaphore.js";
import { wait } from "../tasks/wait.js";
import { allTasksBlocked } from "./run-virtual.js";
import { maxTurnsOf, trial, type TrialOptions } from "./trial.js";

/** Turns that a cancel gets to travel down to the task whose wait is being held back. */
const HEAD_START = 1000;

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

/** One run, with a cancel at one point. A point is a wait, or the moment after a call that did not block. */
class Attempt implements Partial<Observer> {
  points = 0;
  /** Where the cancel was made, if the program got that far. */
  where: string | undefined;
  leaks: { kind: string; name: string }[] = [];
  readonly #target: number;
  readonly #queue = new HoldingQueue();
  readonly #locks = new Set<Lock | Semaphore>();
  readonly #shielded = new WeakSet<object>();
  #main: Task | undefined;
  #supervisor: Task | undefined;
  /** The target is a call that has been made to yield, and whose wait comes next. */
  #yielding = false;

  constructor(target: number) {
    this.#target = target;
  }

  prepare(loop: Loop): void {
    loop.ready = this.#queue;
    observe(loop, this);
  }

  #isTarget(): boolean {
    if (this.#main?.done === true || currentTask() === this.#supervisor) return false;
    return ++this.points === this.#target;
  }

  waitBegan(began: ScopeWait): void {
    const { data, kind } = began as Wait;
    if (data instanceof Lock || data instanceof Semaphore) this.#locks.add(data);
    if (!this.#yielding && !this.#isTarget()) return;
    const what = this.#yielding
      ? "had just made the call"
      : `was waiting for ${kind.describe(data)}`;
    this.#queue.held = began as Wait;
    const place = at(placeOf(siteOfWait(began)));
    this.#yielding = false;
    this.where = `${currentTask()?.describe() ?? "code in no task"} ${what}${place}`;
    // After the turn, since no cancel can arrive in the middle of one.
    began.parent!.loop.afterTurn({
      run: () => (this.#main!.cancel("Cancelled by cancelEverywhere()"), true),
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
      ...others().map((each) => ({ kind: "task", name: `${each.describe()} was left running` })),
      // Each run makes its own locks, so they are told apart by the order of their first use.
      ...[...this.#locks].flatMap((lock, index) =>
        isHeld(lock)
          ? [{ kind: `lock ${index}`, name: `${node.util.inspect(lock)} was not released` }]
          : [],
      ),
      ...[...loop.resources].flatMap((each) =>
        each.advice === undefined
          ? []
          : [{ kind: "resource", name: `${each.describe()} was left open` }],
      ),
    ];
  }
}

/**
 * Runs `main` under virtual time once without a cancel, and then once for each point at which it or
 * one of its tasks waits, cancelling it there. Put the assertions that must survive in a `finally`.
 * Gives the number of points.
 *
 * @throws {Error} A run failed, or left more tasks, locks or connections behind than the first did.
 * The message and `point` say where; `{ point }` runs that one alone.
 * @example
 * await cancelEverywhere(async () => {
 *   const bank = new Bank();
 *   try { await bank.transfer(10); } finally { assert.equal(bank.total, 100); }
 * });
 */
export async function cancelEverywhere(
  main: () => unknown,
  options: TrialOptions & { point?: number | undefined } = {},
): Promise<number> {
  checkRun("cancelEverywhere", main, options, ["point", "maxTurns"]);
  checkFunction("cancelEverywhere(): main", main);
  if (options.point !== undefined) checkInteger("cancelEverywhere(): point", options.point, 1);
  const maxTurns = maxTurnsOf("cancelEverywhere()", options);
  noteAwaitSites();

  const attemptAt = async (point: number, usual: Attempt | undefined): Promise<Attempt> => {
    const attempt = new Attempt(point);
    const problem = await trial(
      () => attempt.supervise(main),
      maxTurns,
      (loop) => attempt.prepare(loop),
    );
    const count = (of: Attempt, kind: string): number =>
      of.leaks.filter((leak) => leak.kind === kind).length;
    const leaks = attempt.leaks.filter(
      ({ kind }) => usual !== undefined && count(attempt, kind) > count(usual, kind),
    );
    if (problem === undefined && leaks.length === 0) return attempt;
    const when =
      usual === undefined
        ? "without any cancel"
        : `when cancelled at point ${point} of ${usual.points}, where ${attempt.where}`;
    const summary = problem?.summary ?? leaks.map(({ name }) => name).join("\n");
    throw Object.assign(
      new Error(`The program failed ${when}:\n${summary}`, problem && { cause: problem.cause }),
      { point },
    );
  };

  const usual = await attemptAt(0, undefined);
  if (options.point !== undefined)
    checkInteger("cancelEverywhere(): point", options.point, 1, usual.points);
  for (let point = options.point ?? 1; point <= (options.point ?? usual.points); point++)
    await attemptAt(point, usual);
  return usual.points;
}
