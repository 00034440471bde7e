// The thread that sends joined writes while the main thread is busy in a long synchronous stretch.
import type { fstatSync, writeSync } from "node:fs";
import { node } from "../../core/support/builtins.js";
import { noop } from "../../core/support/host.js";

/** Where each field is in the state that the two threads share. */
export const FIELD = {
  lock: 0,
  asleep: 1,
  batch: 2,
  length: 3,
  sent: 4,
  fd: 5,
  inode: 6,
  online: 7,
} as const;

/** How often the thread looks, in milliseconds. */
export const LOOK_INTERVAL = 5;
/** After this many looks that find nothing, it sleeps until it is woken. */
const QUIET_LOOKS = 200;

interface ThreadData {
  readonly state: Int32Array;
  readonly bytes: Uint8Array;
  readonly field: typeof FIELD;
  readonly interval: number;
  readonly quietLooks: number;
}

interface Files {
  readonly fstatSync: typeof fstatSync;
  readonly writeSync: typeof writeSync;
}

/**
 * Sends a batch that has waited for a whole look. The thread gets this function's compiled code,
 * since a bundle has no file to start it from. So it may use only its arguments and globals.
 */
function sendOverdue(fs: Files, data: ThreadData): never {
  const { state, bytes, field } = data;
  let seen = -1;
  let quiet = 0;
  Atomics.store(state, field.online, 1);
  for (;;) {
    Atomics.wait(state, field.asleep, 0, data.interval);
    if (Atomics.load(state, field.batch) !== seen) {
      seen = Atomics.load(state, field.batch);
      quiet = 0;
    } else if (Atomics.load(state, field.length) > 0) {
      if (Atomics.compareExchange(state, field.lock, 0, 1) !== 0) continue;
      const sent = state[field.sent]!;
      const unsent = Atomics.load(state, field.length) - sent;
      const fd = state[field.fd]!;
      try {
        // The inode shows that the descriptor has not been closed and its number reused.
        if (unsent > 0 && fd >= 0 && (fs.fstatSync(fd).ino | 0) === state[field.inode])
          state[field.sent] = sent + fs.writeSync(fd, bytes, sent, unsent);
      } catch {
        // The main thread tries again, and reports the failure.
      }
      Atomics.store(state, field.lock, 0);
      Atomics.notify(state, field.lock);
    } else if (++quiet > data.quietLooks) {
      Atomics.store(state, field.asleep, 1);
      if (Atomics.load(state, field.length) === 0) Atomics.wait(state, field.asleep, 1);
      Atomics.store(state, field.asleep, 0);
      quiet = 0;
    }
  }
}

/** The thread sets `online` once it runs, which it never does where threads are forbidden. */
export function startJoinThread(state: Int32Array, bytes: Uint8Array, onExit: () => void): void {
  const workerData: ThreadData = {
    state,
    bytes,
    field: FIELD,
    interval: LOOK_INTERVAL,
    quietLooks: QUIET_LOOKS,
  };
  const call = `(${String(sendOverdue)})(require("node:fs"), require("node:worker_threads").workerData)`;
  // It needs none of the program's flags, preloads or streams.
  const options = { eval: true, execArgv: [], env: {}, stdout: true, stderr: true, workerData };
  try {
    new node.workerThreads.Worker(call, options).on("error", noop).on("exit", onExit).unref();
  } catch {
    // Writes then go out one by one.
  }
}
