// Cuts a failing run down to the choices that its failure needs, and puts them in words.
import { realNow } from "../core/support/host.js";
import type { Loop } from "../core/scheduling/loop.js";
import { noteAwaitSites } from "../inspect/await-sites.js";
import { type Choice, formatSchedule, tasksIn } from "./choices.js";
import { followChoices, followSeed } from "./schedules.js";
import { StepNames } from "./step-names.js";
import { type Limits, type Problem, trial } from "./trial.js";

/** No further run begins after this many real milliseconds, but for the one that confirms the result. */
const PATIENCE = 5000;
const MOST_SHOWN = 10;
const LONGEST_SHOWN = 120;

export interface FailedRun {
  readonly main: () => unknown;
  readonly limits: Limits;
  readonly seed: number;
  readonly jitter: number;
  readonly problem: Problem;
}

/** Runs the program with just `choices`, and tells whether it fails as it did. */
type Test = (choices: Choice[], names?: StepNames) => Promise<boolean>;

/** Two problems count as the same if they begin alike, whatever the numbers. */
const gist = ({ summary }: Problem): string => summary.split("\n")[0]!.replace(/\d+/g, "");

/** Leaves out whole tasks, which removes bystanders, and then ever shorter stretches. */
async function fewest(all: Choice[], fails: Test, hasTime: () => boolean): Promise<Choice[]> {
  let kept = all;
  const keep = async (fewer: Choice[]): Promise<boolean> => {
    const enough = await fails(fewer);
    if (enough) kept = fewer;
    return enough;
  };
  await keep(kept.filter(({ kind }) => kind === "draws"));
  for (const task of new Set(kept.flatMap(tasksIn))) {
    if (hasTime()) await keep(kept.filter((choice) => !tasksIn(choice).includes(task)));
  }
  for (let size = Math.ceil(kept.length / 2); size > 0 && hasTime();) {
    const before = kept.length;
    for (let start = 0; start < kept.length && hasTime();)
      if (!(await keep(kept.toSpliced(start, size)))) start += size;
    // Leaving one out may have made an earlier one needless.
    if (size > 1 || kept.length === before) size = Math.floor(size / 2);
  }
  return kept;
}

/**
 * A step that waits for a bystander may only need the delay. The first step that it is enough to wait
 * for is the one that it races with, so each `ahead` is moved back to that.
 */
async function sharpen(choices: Choice[], fails: Test, hasTime: () => boolean): Promise<Choice[]> {
  let kept = choices;
  for (const [index, choice] of choices.entries()) {
    const names = new StepNames(false);
    if (choice.kind !== "overtake" || !hasTime() || !(await fails(kept, names))) continue;
    const order = [...names.ran];
    for (let low = 0, high = order.indexOf(choice.behind); low < high && hasTime();) {
      const middle = (low + high) >> 1;
      const sooner = kept.with(index, { ...choice, ahead: order[middle]! });
      if (await fails(sooner)) [kept, high] = [sooner, middle];
      else low = middle + 1;
    }
  }
  return kept;
}

function inWords(choice: Choice, { steps, sleeps }: StepNames): string {
  if (choice.kind === "draws") return "how a streamPair cut its data, or how long a retry paused";
  if (choice.kind === "sleep") {
    const sleep = sleeps.get(choice.sleep);
    if (sleep === undefined) return "a sleep ran long";
    return `${sleep.text} took ${Number((sleep.ms + choice.extra).toPrecision(12))} ms`;
  }
  return `${steps.get(choice.ahead) ?? "every other task"} overtook ${steps.get(choice.behind) ?? "a task"}`;
}

function report(choices: Choice[], names: StepNames, schedule: string, least: boolean): string {
  const lines = choices.slice(0, MOST_SHOWN).map((choice) => `- ${inWords(choice, names)}`);
  if (choices.length > MOST_SHOWN) lines.push(`- and ${choices.length - MOST_SHOWN} more`);
  const count = choices.length === 1 ? "1 choice is" : `${choices.length} choices are`;
  const argument = schedule.length > LONGEST_SHOWN ? "error.schedule" : `"${schedule}"`;
  return [
    `${count} enough to make it fail${least ? "" : " (time ran out before fewer were found)"}:`,
    ...lines,
    `Replay just that with explore(main, { schedule: ${argument} }).`,
  ].join("\n");
}

/** Gives a `schedule` only if the program has been seen to fail with it in the same way. */
export async function explain(run: FailedRun): Promise<{ text: string; schedule?: string }> {
  const end = realNow() + PATIENCE;
  const hasTime = (): boolean => realNow() < end;
  const failsWith = async (prepare: (loop: Loop) => void): Promise<boolean> => {
    const problem = await trial(run.main, run.limits, prepare);
    return problem !== undefined && gist(problem) === gist(run.problem);
  };
  const fails: Test = (choices, names) => failsWith((loop) => followChoices(loop, choices, names));

  if (await fails([])) return { text: "It fails in the ordinary order too.", schedule: "" };
  const all: Choice[] = [];
  if (await failsWith((loop) => followSeed(loop, run.seed, run.jitter, all))) {
    const sharp = await sharpen(await fewest(all, fails, hasTime), fails, hasTime);
    const choices = await fewest(sharp, fails, hasTime);
    const [names, schedule, least] = [new StepNames(true), formatSchedule(choices), hasTime()];
    noteAwaitSites();
    if (await fails(choices, names))
      return { text: report(choices, names, schedule, least), schedule };
  }
  return {
    text: "The failure did not repeat. The program may keep state between runs, or depend on real time or I/O.",
  };
}
