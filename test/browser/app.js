// A page's code, which plugin.test.js builds with each tool. Each case gives a word on what happened.
import {
  bindScope,
  createTask,
  currentSignal,
  currentTask,
  Future,
  sleep,
  taskGroup,
  timeout,
} from "asyncio-ts";
import { retrying } from "some-package";

const pause = () => new Promise((resolve) => setTimeout(resolve));
const where = () => currentTask()?.name ?? "nowhere";
const inTask = (body) => createTask(body, { name: "mine" });

/** Cancels a task once `body` has called its argument, and says how that task ended. */
async function cancelling(body) {
  const { promise, resolve } = Promise.withResolvers();
  const task = createTask(() => body(resolve));
  await promise;
  await pause();
  task.cancel();
  return await task.then(
    () => "finished",
    (error) => error.name,
  );
}

const CASES = {
  afterForeignAwait: () => inTask(async () => (await pause(), where())),
  inThen: () => inTask(() => pause().then(where)),
  literalInPackage: () => inTask(async () => await retrying(() => where())),
  namedInPackage: () => inTask(async () => await retrying(where)),
  boundInPackage: () => inTask(async () => await retrying(bindScope(where))),
  inTimer: () => inTask(() => new Promise((resolve) => setTimeout(() => resolve(where())))),
  boundInTimer: () =>
    inTask(() => new Promise((resolve) => setTimeout(bindScope(() => resolve(where()))))),
  timeout: () => timeout(1, () => sleep(1e6)).catch((error) => error.name),
  promiseAll: () => cancelling((ready) => (ready(), Promise.all([new Future(), 0]))),
  returnedFuture: () => cancelling(async (ready) => (await pause(), ready(), new Future())),
  foreignLoop: () =>
    cancelling(async (ready) => {
      for (ready(); ;) await pause();
    }),
  swallowed: () =>
    cancelling(async (ready) => {
      try {
        ready();
        await sleep(1e6);
      } catch {}
    }),
  heardAbort: () =>
    cancelling(
      (ready) =>
        new Promise((_, reject) => {
          currentSignal().addEventListener("abort", () => reject(new Error("my own word for it")));
          ready();
        }),
    ),
  generatorCleanup: () =>
    inTask(async () => {
      let place;
      async function* numbers() {
        try {
          yield 1;
        } finally {
          await pause();
          place = where();
        }
      }
      for await (const _ of numbers()) break;
      return place;
    }),
  awaitUsing: () =>
    inTask(async () => {
      const places = [];
      {
        await using _ = {
          [Symbol.asyncDispose]: async () => (await pause(), places.push(where())),
        };
      }
      return [...places, where()].join();
    }),
  // The page's frames and timers go on while tasks keep the loop busy.
  busy: () =>
    taskGroup(async () => {
      let waiting = 2;
      requestAnimationFrame(() => waiting--);
      setTimeout(() => waiting--, 5);
      while (waiting > 0) await sleep(0);
      return "drawn";
    }),
};

globalThis.report = async () => {
  const results = {};
  for (const [name, run] of Object.entries(CASES)) results[name] = await run();
  return results;
};
