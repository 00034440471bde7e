// Hand-written, with no tasks and no fairness, and a yield is one microtask.
import { countedBy } from "./counted.js";

export const counted = countedBy((body) => body());

const start = (count, body) => Promise.all(Array.from({ length: count }, body));

class Channel {
  #items = [];
  #getters = [];

  put(item) {
    if (this.#getters.length > 0) this.#getters.shift()(item);
    else this.#items.push(item);
  }

  async get() {
    return this.#items.length > 0
      ? this.#items.shift()
      : new Promise((resolve) => this.#getters.push(resolve));
  }
}

/** `acquire` gives a function that releases. */
export function contend(size, tally, acquire) {
  return start(100, async () => {
    for (let step = 0; step < size / 100; step++) {
      const release = await acquire();
      try {
        const before = tally.count;
        await null;
        tally.count = before + 1;
      } finally {
        release();
      }
    }
  });
}

export default {
  spawn: counted((size, tally) =>
    start(size, async () => {
      await null;
      tally.count++;
    }),
  ),

  switch: counted((size, tally) =>
    start(100, async () => {
      for (let step = 0; step < size / 100; step++) {
        await null;
        tally.count++;
      }
    }),
  ),

  yield: counted(async (size, tally) => {
    for (let step = 0; step < size; step++) {
      await null;
      tally.count++;
    }
  }),

  queue: counted(async (size, tally) => {
    const [there, back] = [new Channel(), new Channel()];
    void (async () => {
      for (let step = 0; step < size; step++) back.put((await there.get()) + 1);
    })();
    for (let step = 0; step < size; step++) {
      there.put(tally.count);
      tally.count = await back.get();
    }
  }),

  cancel: counted(async (size, tally) => {
    const controllers = Array.from({ length: size }, () => new AbortController());
    const ends = controllers.map(async ({ signal }) => {
      try {
        await new Promise((_, reject) =>
          signal.addEventListener("abort", () => reject(signal.reason)),
        );
      } finally {
        tally.count++;
      }
    });
    for (const controller of controllers) controller.abort();
    await Promise.allSettled(ends);
  }),

  timeout: counted(async (size, tally) => {
    for (let step = 0; step < size; step++) {
      const controller = new AbortController();
      const timer = setTimeout(() => controller.abort(), 60_000);
      await null;
      controller.signal.throwIfAborted();
      clearTimeout(timer);
      tally.count++;
    }
  }),

  lock: counted((size, tally) => {
    const token = new Channel();
    const release = () => token.put(release);
    release();
    return contend(size, tally, () => token.get());
  }),
};
