// A worker whose requests share a few things. Each path is one case of workerd.test.js.
import * as aio from "asyncio-ts";

const lock = new aio.Lock();
const semaphore = new aio.Semaphore(2);
const limiter = new aio.RateLimiter({ limit: 2, per: 50 });
const queue = new aio.Queue();
const go = new aio.Event();
const who = new aio.ContextVar("who");
const seen = { inside: 0, most: 0, arrived: 0 };

async function visit() {
  seen.most = Math.max(seen.most, ++seen.inside);
  await aio.sleep(10);
  seen.inside--;
}

async function holding(guard, fn) {
  await guard.acquire();
  try {
    return await fn();
  } finally {
    guard.release();
  }
}

const outcomeOf = (promise) => promise.catch((error) => error.name);

const ROUTES = {
  seen: () => seen,
  own: ({ id }) =>
    who.run(id, () =>
      aio.taskGroup(async (group) => {
        const tasks = [3, 1, 2].map((ms) =>
          group.createTask(async () => (await aio.sleep(ms * 10), who.get())),
        );
        const limited = aio.timeout(id % 2 === 1 ? 5 : 60_000, () => aio.sleep(40, "slept"));
        return [await outcomeOf(limited), ...(await aio.gather(tasks))];
      }),
    ),
  lock: () => holding(lock, visit),
  lockInRun: () => aio.run(() => holding(lock, visit)),
  semaphore: () => holding(semaphore, visit),
  limiter: () => limiter.acquire(),
  holdLock: () => (seen.arrived++, holding(lock, () => go.wait())),
  holdAfterResponse: () => void aio.createTask(ROUTES.holdLock),
  tryLock: () => outcomeOf(aio.timeout(20, () => holding(lock, () => "got it"))),
  go: () => go.set(),
  get: () => (seen.arrived++, queue.get()),
  put: ({ id }) => queue.put(id),
  tree: ({ id }) =>
    aio.run(async () => {
      aio.createTask(() => aio.sleep(Infinity), { name: `child-${id}` });
      await aio.sleep(30);
      return aio.captureTaskTree().tasks.map((task) => task.name);
    }),
  fetch: ({ url }) => aio.timeout(60_000, async () => (await aio.fetch(url)).json()),
  fetchUntilGo: ({ url }) =>
    aio.race([
      async () => (await aio.fetch(url)).text(),
      async () => (await go.wait(), "cancelled"),
    ]),
  // A body that has been read must not pass for something that heard the cancel.
  async failAfterBody({ url }) {
    const { promise, reject } = Promise.withResolvers();
    const task = aio.createTask(async () => {
      await (await aio.fetch(url)).text();
      go.set();
      await promise;
    });
    await go.wait();
    task.cancel();
    reject(new RangeError("its own failure"));
    return outcomeOf(Promise.resolve(task));
  },
};

const asTask = aio.taskHandler(async () => {
  await new Promise((resolve) => setTimeout(resolve, 10));
  await holding(lock, () => aio.sleep(1));
  return Response.json([...aio.allTasks()].map((task) => task.name));
});

export default {
  async fetch(request) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname.startsWith("/task/")) return asTask(request);
    const answer = await ROUTES[pathname.slice(1)](Object.fromEntries(searchParams));
    return Response.json(answer ?? null);
  },
};
