import { checkFunction, checkInteger } from "../core/support/arguments.js";
import { checkRun } from "../loop/run.js";
import { loopRandoms, seededRandom } from "../core/scheduling/random.js";
import { ShuffledQueue } from "./shuffled-queue.js";
import { maxTurnsOf, trial, type TrialOptions } from "./trial.js";

export interface ExploreOptions extends TrialOptions {
  /** How many schedules to try. The default is 100. */
  runs?: number | undefined;
  /** The seed of the first. Each next one has the next number. The default is 1. */
  seed?: number | undefined;
}

/**
 * Runs `main` under virtual time with many schedules, to find its races. It should make its own
 * state each time, and throw if that ends up wrong.
 *
 * @throws {Error} A run failed. The message gives the `seed` that replays it, and `cause` the error.
 * @example
 * await explore(async () => {
 *   const account = new Account();
 *   await gather([() => account.deposit(1), () => account.deposit(1)]);
 *   assert.equal(account.balance, 2);
 * }, { runs: 1000 });
 */
export async function explore(main: () => unknown, options: ExploreOptions = {}): Promise<void> {
  checkRun("explore", main, options, ["runs", "seed", "maxTurns"]);
  checkFunction("explore(): main", main);
  const { runs = 100, seed: first = 1 } = options;
  checkInteger("explore(): runs", runs, 1);
  checkInteger("explore(): seed", first, 0, 2 ** 32 - 1);
  const maxTurns = maxTurnsOf("explore()", options);
  for (let count = 0; count < runs; count++) {
    const seed = (first + count) >>> 0;
    const problem = await trial(main, maxTurns, (loop) => {
      const random = seededRandom(seed);
      loopRandoms.set(loop, random);
      loop.ready = new ShuffledQueue(random);
    });
    if (problem === undefined) continue;
    const message =
      `The program failed with seed ${seed}. Replay it with explore(main, { seed: ${seed}, runs: 1 }).\n` +
      problem.summary;
    throw Object.assign(new Error(message, { cause: problem.cause }), { seed });
  }
}
