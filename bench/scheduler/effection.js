import { createQueue, race, run, scoped, sleep, spawn, suspend, until } from "effection";
import { countedBy } from "./counted.js";

const counted = countedBy((body) => run(body));

/** Its `sleep(0)` takes a whole millisecond, so it gets the cheapest yield that it has. */
const yieldOnce = () => until(Promise.resolve());

function* startAndJoin(count, body) {
  const tasks = [];
  for (let index = 0; index < count; index++) tasks.push(yield* spawn(body));
  for (const task of tasks) yield* task;
}

export default {
  spawn: counted((size, tally) =>
    startAndJoin(size, function* () {
      yield* yieldOnce();
      tally.count++;
    }),
  ),

  switch: counted((size, tally) =>
    startAndJoin(100, function* () {
      for (let step = 0; step < size / 100; step++) {
        yield* yieldOnce();
        tally.count++;
      }
    }),
  ),

  yield: counted(function* (size, tally) {
    for (let step = 0; step < size; step++) {
      yield* yieldOnce();
      tally.count++;
    }
  }),

  queue: counted(function* (size, tally) {
    const [there, back] = [createQueue(), createQueue()];
    yield* spawn(function* () {
      for (let step = 0; step < size; step++) back.add((yield* there.next()).value + 1);
    });
    for (let step = 0; step < size; step++) {
      there.add(tally.count);
      tally.count = (yield* back.next()).value;
    }
  }),

  // Leaving a scope halts its tasks and waits for them.
  cancel: counted((size, tally) =>
    scoped(function* () {
      for (let index = 0; index < size; index++) {
        yield* spawn(function* () {
          try {
            yield* suspend();
          } finally {
            tally.count++;
          }
        });
      }
      yield* yieldOnce();
    }),
  ),

  timeout: counted(function* (size, tally) {
    for (let step = 0; step < size; step++) {
      yield* race([yieldOnce(), sleep(60_000)]);
      tally.count++;
    }
  }),
};
