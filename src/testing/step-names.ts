import { Task, taskOf } from "../core/futures/task.js";
import { Handle } from "../core/scheduling/handle.js";
import type { Observer } from "../core/scheduling/observer.js";
import { type Entry, Timer } from "../core/scheduling/timers.js";
import type { Scope, ScopeWait } from "../core/scopes/scope.js";
import { Wait } from "../core/waits/wait.js";
import { siteOfWait } from "../inspect/await-sites.js";
import { at, captureSite, placeOf, type Site } from "../inspect/frames.js";
import type { Name } from "./choices.js";

/** A sleep's timer counts as a step of the task that sleeps. */
function subjectOf(entry: Entry): unknown {
  return entry instanceof Timer ? entry.data : entry;
}

const who = (task: Task | undefined): string => task?.describe() ?? "code in no task";

/** Gives the steps and sleeps of one run their names and, if `wordy`, a description for people. */
export class StepNames implements Partial<Observer> {
  /** The steps that have run, in that order. */
  readonly ran = new Set<Name>();
  readonly steps = new Map<Name, string>();
  readonly sleeps = new Map<Name, { text: string; ms: number }>();
  readonly #wordy: boolean;
  readonly #tasks = new Map<Task | undefined, { number: number; steps: number; sleeps: number }>();
  readonly #names = new WeakMap<Entry, Name>();
  readonly #sites = new WeakMap<object, Site>();

  constructor(wordy: boolean) {
    this.#wordy = wordy;
    this.#countsOf(undefined);
  }

  #countsOf(task: Task | undefined): { number: number; steps: number; sleeps: number } {
    const counts = this.#tasks.get(task) ?? { number: this.#tasks.size, steps: 0, sleeps: 0 };
    this.#tasks.set(task, counts);
    return counts;
  }

  waitBegan(wait: ScopeWait): void {
    if (this.#wordy) this.#sites.set(wait, siteOfWait(wait));
  }

  queued(entry: Entry): void {
    const subject = subjectOf(entry);
    const own = subject instanceof Task ? subject : undefined;
    const counts = this.#countsOf(subject instanceof Wait ? taskOf(subject.parent!) : own);
    this.#names.set(entry, `${counts.number}.${++counts.steps}`);
  }

  nameOf(entry: Entry): Name {
    return this.#names.get(entry)!;
  }

  /** `entry` is about to run, or to be passed over. */
  describe(entry: Entry): void {
    if (!this.#wordy || this.steps.has(this.nameOf(entry))) return;
    const subject = subjectOf(entry);
    let text = entry instanceof Timer ? "a timer" : "a step of the library";
    if (subject instanceof Task) text = `${who(subject)} (about to start)`;
    if (subject instanceof Handle) text = `the callback ${subject.name}`;
    if (subject instanceof Wait) {
      const { kind, data, parent } = subject as Wait;
      const place = at(placeOf(this.#sites.get(subject)));
      text = `${who(taskOf(parent!))} (after waiting for ${kind.describe(data)}${place})`;
    }
    this.steps.set(this.nameOf(entry), text);
  }

  nameSleep(scope: Scope, ms: number): Name {
    const task = taskOf(scope);
    const counts = this.#countsOf(task);
    const name = `${counts.number}.${++counts.sleeps}`;
    if (this.#wordy)
      this.sleeps.set(name, {
        text: `sleep(${ms}) of ${who(task)}${at(placeOf(captureSite()))}`,
        ms,
      });
    return name;
  }
}
