// Stops real work at seeded random moments.
import assert from "node:assert/strict";
import { CancelledError, createTask, sleep, timeout, TimeoutError } from "asyncio-ts";
import { seeded } from "./random.js";

/** Each gives `{ value }` if the work's caller got one, `{}` if it was stopped, and throws the rest. */
const STOPPERS = {
  timeout: (ms, work) =>
    timeout(ms, work).then(
      (value) => ({ value }),
      (error) => (assert.ok(error instanceof TimeoutError, error), {}),
    ),
  async cancel(ms, work) {
    const outcome = {};
    const task = createTask(async () => void (outcome.value = await work()));
    await sleep(ms);
    task.cancel();
    await task.catch((error) => assert.ok(error instanceof CancelledError, error));
    return outcome;
  },
};

/**
 * Runs `work(name)` `count` times, `width` at once, each under a timeout or a cancel that comes within
 * `within` ms. The first has no time at all and the last has plenty, so both outcomes always occur.
 */
export async function atRandomMoments({ seed, count = 40, width = 4, within }, work) {
  const random = seeded(seed);
  const plans = random.times(count, (index) => ({
    name: `run-${index}`,
    stop: index === 0 || index === count - 1 ? "timeout" : random.pick(["timeout", "cancel"]),
    ms: index === count - 1 ? 60_000 : index && random.below(within),
  }));
  const outcomes = [];
  async function lane() {
    for (let plan; (plan = plans.shift());) {
      const { name, stop, ms } = plan;
      outcomes.push({ name, ...(await STOPPERS[stop](ms, () => work(name))) });
    }
  }
  await Promise.all(random.times(width, lane));
  const finished = outcomes.filter((outcome) => "value" in outcome);
  const stopped = outcomes.filter((outcome) => !("value" in outcome));
  assert.ok(finished.length > 0 && stopped.length > 0, "only one outcome occurred");
  return { finished, stopped };
}

/** Runs `work` under a timeout that expires when `moment` comes, however slow the machine is. */
export const timeoutWhen = (moment, work) =>
  timeout(null, (deadline) => {
    void moment.then(() => deadline.reschedule(0));
    return work();
  });

/** Waits for a state of another process, which nothing announces. */
export const until = (holds) =>
  timeout(20_000, async () => {
    while (!(await holds())) await sleep(5);
  });

export const namesOf = (outcomes) => outcomes.map(({ name }) => name).sort();
