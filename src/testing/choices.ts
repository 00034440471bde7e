// The ways in which a run can differ from the ordinary one, and their text form.
import { badArgument, checkString } from "../core/support/arguments.js";

/**
 * `2.5` is the fifth step, or the fifth sleep, of a run's second task. Such a name keeps its meaning
 * when other tasks are scheduled differently. Task 0 stands for all that is in no task.
 */
export type Name = string;

export type Choice =
  /** The step `behind` waits, as long as any other can run, until `ahead` has. */
  | { readonly kind: "overtake"; readonly ahead: Name; readonly behind: Name }
  | { readonly kind: "sleep"; readonly sleep: Name; readonly extra: number }
  /** The first random numbers that `streamPair` and `retry` get. */
  | { readonly kind: "draws"; readonly draws: number[] };

export function tasksIn(choice: Choice): string[] {
  if (choice.kind === "draws") return [];
  const names = choice.kind === "sleep" ? [choice.sleep] : [choice.ahead, choice.behind];
  return names.map((name) => name.split(".")[0]!);
}

function format(choice: Choice): string {
  if (choice.kind === "overtake") return `${choice.ahead}>${choice.behind}`;
  return choice.kind === "sleep" ? `${choice.sleep}+${choice.extra}` : `~${choice.draws.join()}`;
}

export function formatSchedule(choices: Choice[]): string {
  return choices.map(format).join(" ");
}

export function parseSchedule(what: string, schedule: string): Choice[] {
  checkString(what, schedule);
  return (schedule.match(/\S+/g) ?? []).map((word): Choice => {
    const [, ahead, behind] = /^(\d+\.\d+)>(\d+\.\d+)$/.exec(word) ?? [];
    if (ahead !== undefined) return { kind: "overtake", ahead, behind: behind! };
    const [, sleep, extra] = /^(\d+\.\d+)\+(\d+(?:\.\d+)?(?:e[+-]\d+)?)$/.exec(word) ?? [];
    if (sleep !== undefined) return { kind: "sleep", sleep, extra: Number(extra) };
    if (/^~\d+(,\d+)*$/.test(word))
      return { kind: "draws", draws: word.slice(1).split(",").map(Number) };
    throw badArgument(what, "a schedule that a failing explore() gave", schedule);
  });
}
