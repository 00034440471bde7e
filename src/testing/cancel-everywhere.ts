import { checkFunction, checkInteger } from "../core/support/arguments.js";
import { checkWatchers } from "../core/scheduling/observer.js";
import { noteAwaitSites } from "../inspect/await-sites.js";
import { checkRun } from "../loop/run.js";
import { Attempt, type Plan } from "./cancel-attempt.js";
import { checkFlag } from "./run-virtual.js";
import { limitsOf, trial, TRIAL_OPTIONS, type TrialOptions } from "./trial.js";

export interface CancelEverywhereOptions extends TrialOptions {
  /** Cancels at this point alone. */
  point?: number | undefined;
  /** Fail whenever a cancelled task returns without `uncancel()`, and not only if it tried again first. */
  strict?: boolean | undefined;
  /** Whether each `await` that the loader checks is a point too. The default is true. */
  loaderChecks?: boolean | undefined;
}

/**
 * Runs `main` under virtual time once without a cancel, and then once for each point at which it or
 * one of its tasks waits, cancelling it there. Put the assertions that must survive in a `finally`.
 * Gives the number of points.
 *
 * @throws {Error} A run failed, swallowed its cancel, or left more tasks, locks or connections behind than the first did.
 * The message and `point` say where; `{ point }` runs that one alone.
 * @example
 * await cancelEverywhere(async () => {
 *   const bank = new Bank();
 *   try { await bank.transfer(10); } finally { assert.equal(bank.total, 100); }
 * });
 */
export async function cancelEverywhere(
  main: () => unknown,
  options: CancelEverywhereOptions = {},
): Promise<number> {
  checkRun("cancelEverywhere", main, options, [
    "point",
    "strict",
    "loaderChecks",
    ...TRIAL_OPTIONS,
  ]);
  checkFunction("cancelEverywhere(): main", main);
  const { point: only, strict = false, loaderChecks = true } = options;
  if (only !== undefined) checkInteger("cancelEverywhere(): point", only, 1);
  checkFlag("cancelEverywhere(): strict", strict);
  checkFlag("cancelEverywhere(): loaderChecks", loaderChecks);
  const limits = limitsOf("cancelEverywhere()", options);
  noteAwaitSites();

  const pointsOf = ({ waits, checks }: Attempt): number => waits + (loaderChecks ? checks : 0);
  const attemptAt = async (point: number, plan: Plan, usual?: Attempt): Promise<Attempt> => {
    const attempt = new Attempt(plan);
    checkWatchers.count++;
    const problem = await trial(
      () => attempt.supervise(main),
      limits,
      (loop) => attempt.prepare(loop),
    ).finally(() => checkWatchers.count--);
    const count = (of: Attempt, kind: string): number =>
      of.leaks.filter((leak) => leak.kind === kind).length;
    const leaks = attempt.leaks.filter(
      ({ kind }) => usual !== undefined && count(attempt, kind) > count(usual, kind),
    );
    if (problem === undefined && leaks.length === 0) return attempt;
    const when =
      usual === undefined
        ? "without any cancel"
        : `when cancelled at point ${point} of ${pointsOf(usual)}, where ${attempt.where}`;
    const summary = problem?.summary ?? leaks.map(({ name }) => name).join("\n");
    throw Object.assign(
      new Error(`The program failed ${when}:\n${summary}`, problem && { cause: problem.cause }),
      { point },
    );
  };

  const usual = await attemptAt(0, { strict });
  const points = pointsOf(usual);
  if (only !== undefined) checkInteger("cancelEverywhere(): point", only, 1, points);
  for (let point = only ?? 1; point <= (only ?? points); point++) {
    // The checks come last, so that a wait has the same number with the loader as without.
    const plan =
      point <= usual.waits ? { wait: point, strict } : { check: point - usual.waits, strict };
    const { outrun } = await attemptAt(point, plan, usual);
    if (outrun) await attemptAt(point, { ...plan, slow: true }, usual);
  }
  return points;
}
