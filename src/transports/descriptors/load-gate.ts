// koffi aborts the whole process if a thread is terminated in the few milliseconds while it loads.
// A thread and its owner therefore share a gate, which lets only one of the two happen at a time.
import { node } from "../../core/builtins.js";

const [OPEN, LOADING, SHUT] = [0, 1, 2];
/** The longest that an owner waits, in milliseconds, since the thread may have died as it loaded. */
const PATIENCE = 2000;

/** Runs `load`, in a thread that may have been given a `loadGate` in its `workerData`. */
export function throughGate<T>(load: () => T): T {
  const gate = (node.workerThreads.workerData as { loadGate?: unknown } | null)?.loadGate;
  if (!(gate instanceof Int32Array)) return load();
  // If it is shut, the thread is about to be terminated, and that ends this wait.
  if (Atomics.compareExchange(gate, 0, OPEN, LOADING) === SHUT) Atomics.wait(gate, 0, SHUT);
  try {
    return load();
  } finally {
    Atomics.store(gate, 0, OPEN);
    Atomics.notify(gate, 0);
  }
}

/** For the owner, just before the thread is terminated. Blocks while the thread is loading koffi. */
export function shutGate(gate: Int32Array): void {
  if (Atomics.compareExchange(gate, 0, OPEN, SHUT) === LOADING)
    Atomics.wait(gate, 0, LOADING, PATIENCE);
}
