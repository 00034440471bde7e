import { badArgument, checkFunction, checkInteger, outOfRange } from "../core/support/arguments.js";
import { checkRun } from "../loop/run.js";
import { parseSchedule } from "./choices.js";
import { checkFlag } from "./run-virtual.js";
import { followChoices, followSeed } from "./schedules.js";
import { explain } from "./shrink.js";
import { limitsOf, trial, TRIAL_OPTIONS, type TrialOptions } from "./trial.js";

export interface ExploreOptions extends TrialOptions {
  /** How many schedules to try. The default is 100. */
  runs?: number | undefined;
  /** The seed of the first. Each next one has the next number. The default is 1. */
  seed?: number | undefined;
  /** The fraction by which each sleep may be longer: with 0.5, `sleep(10)` takes 10 to 15 ms. The default is 0. */
  jitter?: number | undefined;
  /** Whether to run a failing program again, for up to 5 s, to find the choices that matter. The default is true. */
  shrink?: boolean | undefined;
  /** Runs once with just these choices, as a failure's message and its `schedule` give them. */
  schedule?: string | undefined;
}

const SEARCH_OPTIONS = ["runs", "seed", "jitter", "shrink"] as const;

function checkJitter(jitter: unknown): void {
  if (Number.isFinite(jitter) && (jitter as number) >= 0) return;
  const error = typeof jitter === "number" ? outOfRange : badArgument;
  throw error("explore(): jitter", "a fraction of 0 or more, such as 0.5", jitter);
}

async function replay(
  main: () => unknown,
  schedule: string,
  options: ExploreOptions,
): Promise<void> {
  const clash = SEARCH_OPTIONS.find((name) => options[name] !== undefined);
  if (clash !== undefined)
    throw new TypeError(`explore() cannot take ${clash} with schedule, which fixes the one run.`);
  const choices = parseSchedule("explore(): schedule", schedule);
  const problem = await trial(main, limitsOf("explore()", options), (loop) =>
    followChoices(loop, choices),
  );
  if (problem === undefined) return;
  const message = `The program failed with the given schedule.\n${problem.summary}`;
  throw Object.assign(new Error(message, { cause: problem.cause }), { schedule });
}

/**
 * Runs `main` under virtual time with many schedules, to find its races. It should make its own
 * state each time, and throw if that ends up wrong.
 *
 * @throws {Error} A run failed. The message gives the `seed` that replays it, and `cause` the error.
 * It ends with the few choices that the failure needs, which `schedule` replays.
 * @example
 * await explore(async () => {
 *   const account = new Account();
 *   await gather([() => account.deposit(1), () => account.deposit(1)]);
 *   assert.equal(account.balance, 2);
 * }, { runs: 1000 });
 */
export async function explore(main: () => unknown, options: ExploreOptions = {}): Promise<void> {
  checkRun("explore", main, options, [...SEARCH_OPTIONS, "schedule", ...TRIAL_OPTIONS]);
  checkFunction("explore(): main", main);
  if (options.schedule !== undefined) return await replay(main, options.schedule, options);
  const { runs = 100, seed: first = 1, jitter = 0, shrink = true } = options;
  checkInteger("explore(): runs", runs, 1);
  checkInteger("explore(): seed", first, 0, 2 ** 32 - 1);
  checkJitter(jitter);
  checkFlag("explore(): shrink", shrink);
  const limits = limitsOf("explore()", options);
  for (let count = 0; count < runs; count++) {
    const seed = (first + count) >>> 0;
    const problem = await trial(main, limits, (loop) => followSeed(loop, seed, jitter));
    if (problem === undefined) continue;
    const again = `seed: ${seed}, runs: 1${jitter > 0 ? `, jitter: ${jitter}` : ""}`;
    const found = shrink ? await explain({ main, limits, seed, jitter, problem }) : undefined;
    const message =
      `The program failed with seed ${seed}. Replay it with explore(main, { ${again} }).\n` +
      (found === undefined ? problem.summary : `${problem.summary.trimEnd()}\n\n${found.text}`);
    const error = new Error(message, { cause: problem.cause });
    throw Object.assign(error, { seed, schedule: found?.schedule });
  }
}
