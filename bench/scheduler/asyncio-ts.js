import { createTask, gather, Lock, Queue, run, sleep, timeout, Event } from "asyncio-ts";
import { countedBy } from "./counted.js";

const start = (count, body) => Array.from({ length: count }, () => createTask(body));

const counted = countedBy((body) => run(body));

export default {
  spawn: counted((size, tally) =>
    gather(
      start(size, async () => {
        await sleep(0);
        tally.count++;
      }),
    ),
  ),

  switch: counted((size, tally) =>
    gather(
      start(100, async () => {
        for (let step = 0; step < size / 100; step++) {
          await sleep(0);
          tally.count++;
        }
      }),
    ),
  ),

  yield: counted(async (size, tally) => {
    for (let step = 0; step < size; step++) {
      await sleep(0);
      tally.count++;
    }
  }),

  queue: counted(async (size, tally) => {
    const [there, back] = [new Queue(), new Queue()];
    createTask(async () => {
      for (let step = 0; step < size; step++) await back.put((await there.get()) + 1);
    });
    for (let step = 0; step < size; step++) {
      await there.put(tally.count);
      tally.count = await back.get();
    }
  }),

  cancel: counted(async (size, tally) => {
    const never = new Event();
    const tasks = start(size, async () => {
      try {
        await never.wait();
      } finally {
        tally.count++;
      }
    });
    await sleep(0);
    for (const task of tasks) task.cancel();
    await gather(tasks, { returnExceptions: true });
  }),

  timeout: counted(async (size, tally) => {
    for (let step = 0; step < size; step++) {
      await timeout(60_000, () => sleep(0));
      tally.count++;
    }
  }),

  lock: counted((size, tally) => {
    const lock = new Lock();
    return gather(
      start(100, async () => {
        for (let step = 0; step < size / 100; step++) {
          await lock.acquire();
          try {
            const before = tally.count;
            await sleep(0);
            tally.count = before + 1;
          } finally {
            lock.release();
          }
        }
      }),
    );
  }),
};
