import { Effect, Fiber, Queue, Semaphore } from "effect";
import { countedBy } from "./counted.js";

const counted = countedBy((body) => Effect.runPromise(Effect.gen(body)));

function* start(count, effect) {
  const fibers = [];
  for (let index = 0; index < count; index++) fibers.push(yield* Effect.forkChild(effect));
  return fibers;
}

export default {
  spawn: counted(function* (size, tally) {
    yield* Fiber.joinAll(
      yield* start(
        size,
        Effect.gen(function* () {
          yield* Effect.yieldNow;
          tally.count++;
        }),
      ),
    );
  }),

  switch: counted(function* (size, tally) {
    yield* Fiber.joinAll(
      yield* start(
        100,
        Effect.gen(function* () {
          for (let step = 0; step < size / 100; step++) {
            yield* Effect.yieldNow;
            tally.count++;
          }
        }),
      ),
    );
  }),

  yield: counted(function* (size, tally) {
    for (let step = 0; step < size; step++) {
      yield* Effect.yieldNow;
      tally.count++;
    }
  }),

  queue: counted(function* (size, tally) {
    const [there, back] = [yield* Queue.unbounded(), yield* Queue.unbounded()];
    yield* Effect.forkChild(
      Effect.gen(function* () {
        for (let step = 0; step < size; step++)
          yield* Queue.offer(back, (yield* Queue.take(there)) + 1);
      }),
    );
    for (let step = 0; step < size; step++) {
      yield* Queue.offer(there, tally.count);
      tally.count = yield* Queue.take(back);
    }
  }),

  cancel: counted(function* (size, tally) {
    const fibers = yield* start(
      size,
      Effect.ensuring(
        Effect.never,
        Effect.sync(() => tally.count++),
      ),
    );
    yield* Effect.yieldNow;
    yield* Fiber.interruptAll(fibers);
  }),

  timeout: counted(function* (size, tally) {
    for (let step = 0; step < size; step++) {
      yield* Effect.timeout(Effect.yieldNow, 60_000);
      tally.count++;
    }
  }),

  lock: counted(function* (size, tally) {
    const lock = yield* Semaphore.make(1);
    const increment = lock.withPermit(
      Effect.gen(function* () {
        const before = tally.count;
        yield* Effect.yieldNow;
        tally.count = before + 1;
      }),
    );
    yield* Fiber.joinAll(
      yield* start(
        100,
        Effect.gen(function* () {
          for (let step = 0; step < size / 100; step++) yield* increment;
        }),
      ),
    );
  }),
};
