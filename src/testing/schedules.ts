// Sets a loop up to make its choices by a seed, or from a list.
import type { Loop } from "../core/scheduling/loop.js";
import { loopRandoms, seededRandom } from "../core/scheduling/random.js";
import { observe } from "../inspect/observers.js";
import type { Choice, Name } from "./choices.js";
import { randomChooser, ShuffledQueue } from "./shuffled-queue.js";
import { StepNames } from "./step-names.js";

/** A sleep's extra time is one of this many equal parts of the most allowed, or none. */
const PARTS = 100;

/** With a `record`, adds to it all that {@link followChoices} needs to repeat the run. */
export function followSeed(loop: Loop, seed: number, jitter: number, record?: Choice[]): void {
  const random = seededRandom(seed);
  const chooser = randomChooser(random);
  const extraFor = (ms: number): number =>
    jitter === 0 || ms === Infinity
      ? 0
      : Number(((ms * jitter * random(PARTS + 1)) / PARTS).toPrecision(12));
  if (record === undefined) {
    loopRandoms.set(loop, random);
    loop.ready = new ShuffledQueue(chooser);
    observe(loop, { sleeping: (_, ms) => extraFor(ms) });
    return;
  }
  const names = new StepNames(false);
  const draws: number[] = [];
  loopRandoms.set(loop, (limit) => {
    if (draws.push(random(limit)) === 1) record.push({ kind: "draws", draws });
    return draws.at(-1)!;
  });
  loop.ready = new ShuffledQueue({
    queued: (entry) => names.queued(entry),
    choose(free) {
      const entry = chooser.choose(free);
      for (const passed of free.slice(0, free.indexOf(entry)))
        record.push({ kind: "overtake", ahead: names.nameOf(entry), behind: names.nameOf(passed) });
      return entry;
    },
  });
  observe(loop, {
    sleeping(scope, ms) {
      const [sleep, extra] = [names.nameSleep(scope, ms), extraFor(ms)];
      if (extra > 0) record.push({ kind: "sleep", sleep, extra });
      return extra;
    },
  });
}

/** Everything but `choices` happens in the ordinary order. */
export function followChoices(loop: Loop, choices: Choice[], names = new StepNames(false)): void {
  const leaders = new Map<Name, Name[]>();
  const extras = new Map<Name, number>();
  let draws: number[] = [];
  for (const choice of choices) {
    if (choice.kind === "draws") draws = choice.draws;
    else if (choice.kind === "sleep") extras.set(choice.sleep, choice.extra);
    else if (leaders.has(choice.behind)) leaders.get(choice.behind)!.push(choice.ahead);
    else leaders.set(choice.behind, [choice.ahead]);
  }
  const usual = seededRandom(1);
  let drawn = 0;
  loopRandoms.set(loop, (limit) => (draws[drawn++] ?? usual(limit)) % limit);
  const followed = new Set([...leaders.values()].flat());
  const { ran } = names;
  const mayRun = (name: Name): boolean => leaders.get(name)?.every((each) => ran.has(each)) ?? true;
  loop.ready = new ShuffledQueue({
    queued: (entry) => names.queued(entry),
    choose(free) {
      const entry = free.find((each) => mayRun(names.nameOf(each))) ?? free[0]!;
      for (const each of free) {
        const name = names.nameOf(each);
        if (leaders.has(name) || followed.has(name)) names.describe(each);
      }
      ran.add(names.nameOf(entry));
      return entry;
    },
  });
  observe(loop, names);
  observe(loop, { sleeping: (scope, ms) => extras.get(names.nameSleep(scope, ms)) ?? 0 });
}
