// A thread that has just answered often gets its next job within microseconds. Waiting for that on
// shared memory saves the four system calls of a round through Node's event loop.
//
// The job still comes as a message, in its order: Node looks for one as soon as this returns. Only
// an idle thread waits, and Node gets a turn after each millisecond, so its timers and I/O go on.
import { nextTick, realNow, setImmediate } from "../../core/support/host.js";
import { running } from "./current-job.js";

/** The longest that Node's event loop is kept waiting, in milliseconds. */
const SLICE = 1;

const resolved = Promise.resolve();

/**
 * `sent` holds the id of the last job that the pool has sent. Gives a function to call after each
 * job's message. It waits only if the job has been `answered` once its microtasks have run.
 */
export function nextJobWaiter(sent: Int32Array, answered: () => boolean): () => void {
  let sliceEnd: number | undefined;
  const endSlice = (): void => (sliceEnd = undefined);
  const wait = (): void => {
    if (!answered()) return;
    const now = realNow();
    if (sliceEnd === undefined) {
      sliceEnd = now + SLICE;
      setImmediate(endSlice);
    }
    if (now < sliceEnd) Atomics.wait(sent, 0, running.id, sliceEnd - now);
  };
  // A tick queued from a microtask fires only when the microtask queue is empty.
  const afterMicrotasks = (): void => nextTick(wait);
  return () => void resolved.then(afterMicrotasks);
}
