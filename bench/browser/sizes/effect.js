import * as Effect from "effect/Effect";

const get = (url) => Effect.tryPromise((signal) => fetch(url, { signal }));

export const load = (url) =>
  Effect.runPromise(
    Effect.timeout(Effect.all([Effect.sleep(10), get(url)], { concurrency: "unbounded" }), 1000),
  );
