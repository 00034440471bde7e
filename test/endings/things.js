// The things that can be in flight, and the ways in which the code that started them can end.
import { existsSync, writeFileSync } from "node:fs";
import { isMainThread, workerData } from "node:worker_threads";
import * as aio from "asyncio-ts";
import { runCoroutineThreadsafe } from "asyncio-ts/worker";

export const FOLDER = process.env.ENDING_FOLDER;
export const here = (name) => aio.remote(new URL(import.meta.url), name);
export const mark = (name) => writeFileSync(`${FOLDER}/${name}`, "");

export async function marked(name) {
  while (!existsSync(`${FOLDER}/${name}`)) await aio.sleep(5);
}

/** Unlike an endless wait, this is no deadlock. */
export const idle = () => aio.sleep(100_000);
export const markAndIdle = (name) => (mark(name), idle());
export const callParent = async (handle) => await runCoroutineThreadsafe(handle);

/** Each returns once its thing is in flight. */
const THINGS = {
  async descriptor() {
    const [loop, [a, b], called] = [aio.getRunningLoop(), aio.socketPair(), new aio.Event()];
    aio.createTask(() => loop.sockRecv(a, 1));
    loop.addReader(b, () => {});
    // This one is always ready, so its events go on arriving during the end.
    loop.addWriter(b, () => called.set());
    await called.wait();
  },
  async child() {
    const script = 'sleep 100 & : > "$ENDING_FOLDER/child"; wait';
    aio.createTask(() => aio.runProcess("sh", ["-c", script]));
    await marked("child");
  },
  async socket() {
    await aio.startUnixServer(() => markAndIdle("accepted"), `${FOLDER}/socket`);
    const [reader] = await aio.openUnixConnection(`${FOLDER}/socket`);
    aio.createTask(() => reader.read(1));
    await marked("accepted");
  },
  async job() {
    aio.createTask(() => new aio.ProcessPoolExecutor().submit(here("markAndIdle"), "job"));
    await marked("job");
  },
  async call(handle, inWorker) {
    aio.createTask(() =>
      inWorker ? callParent(handle) : aio.toThread(here("callParent"), handle),
    );
    await marked("called");
  },
};

const ENDS = {
  return: () => "returned",
  throw() {
    throw new Error("planned");
  },
  crash: () => (setImmediate(() => ENDS.throw()), idle()),
  exit: () => process.exit(7),
  terminate() {
    for (;;);
  },
  memory() {
    for (const kept = []; ;) kept.push(Array.from({ length: 1000 }, Math.random));
  },
  SIGKILL: () => process.kill(process.pid, "SIGKILL"),
};

/** Starts `thing`, and then ends as `ending` says, or waits for an end that comes from outside. */
export async function hold(thing, ending, handle, inWorker = true) {
  await THINGS[thing](handle, inWorker);
  mark("ready");
  return await (ENDS[ending] ?? idle)();
}

if (!isMainThread && workerData?.hold) await aio.run(() => hold(...workerData.hold));
