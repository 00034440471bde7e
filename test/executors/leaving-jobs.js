// Jobs that leave something behind, and a task that belongs to this module and to no job.
import { createSubprocessExec, createTask, DEVNULL, Queue, sleep } from "asyncio-ts";
import { callSoonThreadsafe, runCoroutineThreadsafe } from "asyncio-ts/worker";

const ENDINGS = {
  exits: () => process.exit(1),
  crashes: () => new Promise(() => setImmediate(() => JSON.parse("{"))),
  spins() {
    for (;;);
  },
  "is killed": () => process.kill(process.pid, "SIGKILL"),
};

/** Starts a child, and a group with a grandchild. Tells their ids, and then ends in the given way. */
export async function leaveChildren(tell, how) {
  const quiet = { stdin: "pipe", stdout: "pipe", stderr: "pipe" };
  const child = await createSubprocessExec("sleep", ["60"], quiet);
  const group = await createSubprocessExec("sh", ["-c", "sleep 60 & echo $!; wait"], {
    ...quiet,
    processGroup: true,
  });
  callSoonThreadsafe(tell, [child.pid, group.pid, Number(await group.stdout.readLine())]);
  // The answer shows that the call before it has arrived. A cancel must not spare it its ending.
  await runCoroutineThreadsafe(tell).catch(() => {});
  await ENDINGS[how]();
}

/** Spends nearly all its time inside `spawn`, and ignores its cancel. Each child is marked by `mark`. */
export async function keepSpawning(started, mark) {
  const options = { stdin: DEVNULL, stdout: DEVNULL, stderr: DEVNULL };
  for (let count = 0; count < 200; count++) {
    await createSubprocessExec("sleep", [mark], options).catch(() => {});
    if (count === 2) callSoonThreadsafe(started);
  }
}

export async function leaveCall(hang, ping, how) {
  runCoroutineThreadsafe(hang);
  await runCoroutineThreadsafe(ping);
  await ENDINGS[how]();
}

export async function leaveTasks(note) {
  const linger = (name) => sleep(Infinity).finally(() => runCoroutineThreadsafe(note, name));
  createTask(() => linger("child"), { eager: true });
  await createTask(() => void createTask(() => linger("grandchild"), { eager: true }));
  return "result";
}

export function leaveStubbornTask() {
  createTask(() => sleep(Infinity).catch(() => ENDINGS.spins()), { eager: true });
  return { kept: true };
}

const requests = new Queue();
const answers = new Queue();
createTask(async () => {
  for (;;) answers.putNowait(2 * (await requests.get()));
});

export function askService(n) {
  requests.putNowait(n);
  return answers.get();
}
