// Jobs for the tests of both kinds of pool.
import { appendFileSync } from "node:fs";
import { ContextVar, createTask, currentTask, shield, sleep, TimeoutError } from "asyncio-ts";
import {
  callSoonThreadsafe,
  checkCancelled,
  runCoroutineThreadsafe,
  transfer,
} from "asyncio-ts/worker";

export const requestId = new ContextVar("requestId");
export const readContext = () => requestId.get();
export default () => currentTask().name;

export function fail() {
  const cause = new TimeoutError("inner", { cause: 7 });
  throw Object.assign(new RangeError("outer", { cause }), {
    name: "Custom",
    code: "E_MINE",
    helper() {},
  });
}

export function giveBuffer(bytes) {
  const doubled = bytes.map((byte) => 2 * byte);
  return transfer(doubled, [doubled.buffer]);
}

const BLOCKERS = {
  waits: () => sleep(Infinity),
  checks() {
    for (;;) checkCancelled();
  },
  "checks in a task of its own": () => createTask(() => BLOCKERS.checks()),
  spins() {
    for (;;);
  },
};

/** Tells `started`, blocks in the given way, and notes in `log` that its `finally` ran. */
export async function block(how, started, log) {
  try {
    callSoonThreadsafe(started, process.pid);
    await BLOCKERS[how]();
  } finally {
    await sleep(1);
    appendFileSync(log, "finally");
  }
}

export async function refuse(started) {
  callSoonThreadsafe(started);
  return await sleep(Infinity).catch(() => "refused");
}

export async function callOwner(handle, argument) {
  return [
    runCoroutineThreadsafe(handle, argument).result(),
    await runCoroutineThreadsafe(handle, argument),
  ];
}

export function giveUpOnOwner(handle) {
  const call = runCoroutineThreadsafe(handle);
  const names = [];
  for (const attempt of [() => call.result(10), () => (call.cancel(), call.result())]) {
    try {
      attempt();
    } catch (error) {
      names.push(error.name);
    }
  }
  return names;
}

export function callOften(handle, count) {
  for (let index = 0; index < count; index++) callSoonThreadsafe(handle, index);
}

export async function cleanUpShielded(cancel) {
  callSoonThreadsafe(cancel);
  return await sleep(Infinity).catch(() => shield(() => (checkCancelled(), "cleaned")));
}
