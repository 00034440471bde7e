import assert from "node:assert/strict";
import { createTask, Event, gather, getRunningLoop, Lock, run, sleep } from "asyncio-ts";

const [name, sizeText] = process.argv.slice(2);
const size = Number(sizeText);
const many = (make) => Array.from({ length: size }, (_, index) => make(index));
let count = 0;

async function nanosecondsEach(body) {
  const start = performance.now();
  await body();
  assert.equal(count, size);
  return ((performance.now() - start) * 1e6) / size;
}

const timed = (main) => () => nanosecondsEach(() => run(main));

const bytesEach = (park) => () =>
  run(async () => {
    globalThis.gc();
    const before = process.memoryUsage().heapUsed;
    const body = async () => {
      count++;
      await park();
    };
    for (let index = 0; index < size; index++) createTask(body);
    await sleep(0);
    globalThis.gc();
    assert.equal(count, size);
    return (process.memoryUsage().heapUsed - before) / size;
  });

const timers = (spread) =>
  many((index) => getRunningLoop().callLater(spread + ((index * 7919) % 200), () => count++));

const waiters = (beforeRelease) =>
  timed(async () => {
    const lock = new Lock();
    await lock.acquire();
    const tasks = many(() =>
      createTask(async () => (await lock.acquire().finally(() => count++)).release()),
    );
    await sleep(0);
    beforeRelease(tasks);
    lock.release();
    await gather(tasks, { returnExceptions: true });
  });

const awaits = () =>
  nanosecondsEach(async () => {
    for (; count < size; count++) await null;
  });

const never = new Event();
const MEASURES = {
  tasks: timed(() => gather(many(() => () => sleep(0).then(() => count++)))),
  timers: timed(() => (timers(0), sleep(200))),
  "cancelled timers": timed(() => timers(60_000).forEach((timer) => (timer.cancel(), count++))),
  "waiters on one lock": waiters(() => {}),
  "cancelled waiters on one lock": waiters((tasks) =>
    tasks.toReversed().forEach((task) => task.cancel()),
  ),
  "parked on an Event": bytesEach(() => never.wait()),
  "parked in sleep": bytesEach(() => sleep(60_000)),
  "await, library unused": awaits,
  "await, library used": () => run(() => sleep(0)).then(awaits),
};

console.log(await MEASURES[name]());
