import { Effect, Fiber, PubSub, Stream } from "effect";
import { BATCH, CAPACITY, numbers, quarters, SUBSCRIBERS } from "./work.js";

const from = (source) => Stream.fromAsyncIterable(source, (error) => error);
const drain = (stream, see) => Stream.runForEach(stream, (item) => Effect.sync(() => see(item)));

export default {
  merge: (size, see) =>
    Effect.runPromise(
      drain(Stream.mergeAll(quarters(size).map(from), { concurrency: "unbounded" }), see),
    ),

  batch: (size, see) =>
    Effect.runPromise(
      drain(Stream.groupedWithin(from(numbers(0, size)), BATCH.size, BATCH.within), see),
    ),

  broadcast: (size, see) =>
    Effect.runPromise(
      Effect.scoped(
        Effect.gen(function* () {
          const pubsub = yield* PubSub.bounded(CAPACITY);
          const fibers = [];
          for (let count = 0; count < SUBSCRIBERS; count++) {
            // As a stream, it takes all that is there at once, which is faster than `PubSub.take`.
            const items = Stream.fromSubscription(yield* PubSub.subscribe(pubsub));
            fibers.push(yield* Effect.forkChild(drain(Stream.take(items, size), see)));
          }
          for (let number = 0; number < size; number++) yield* PubSub.publish(pubsub, number);
          yield* Fiber.joinAll(fibers);
        }),
      ),
    ),
};
