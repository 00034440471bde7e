// Only what the engine charges any library of this design: an async context for each task, a promise
// for each wait, and a drain of the microtask queue for each turn. It has no scopes, results or timers.
import { AsyncLocalStorage, AsyncResource } from "node:async_hooks";

const storage = new AsyncLocalStorage();
const resolved = Promise.resolve();
const hop = () => process.nextTick(turn);
let [ready, next, parked, onIdle] = [[], 0, [], undefined];

function turn() {
  if (next === ready.length) return onIdle();
  const entry = ready[next];
  ready[next++] = undefined;
  entry();
  resolved.then(hop);
}

const untilIdle = () => new Promise((resolve) => ((onIdle = resolve), resolved.then(hop)));
const yieldOnce = () => new Promise((resolve) => storage.getStore() && ready.push(resolve));
const park = () => new Promise((_, reject) => storage.getStore() && parked.push(reject));
const ended = () => (storage.getStore().done = true);

const counted = (tasksFor, body) => async (size) => {
  [ready, next, parked] = [[], 0, []];
  const tally = { count: 0 };
  const start = () => (storage.enterWith({ done: false }), body(size, tally).then(ended, ended));
  for (let index = 0; index < tasksFor(size); index++) {
    const context = new AsyncResource("Task");
    ready.push(() => context.runInAsyncScope(start));
  }
  await untilIdle();
  const error = new Error();
  for (const reject of parked.splice(0)) ready.push(() => reject(error));
  await untilIdle();
  return tally.count;
};

async function yieldAndCount(steps, tally) {
  for (let step = 0; step < steps; step++) {
    await yieldOnce();
    tally.count++;
  }
}

export default {
  spawn: counted(
    (size) => size,
    (_, tally) => yieldAndCount(1, tally),
  ),
  cancel: counted(
    (size) => size,
    async (_, tally) => {
      try {
        await park();
      } finally {
        tally.count++;
      }
    },
  ),
};
