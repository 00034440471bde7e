import { node } from "../core/builtins.js";
import { clearTimeout, setTimeout } from "../core/host.js";
import type { BrokenExecutorError } from "./executor.js";
import { broken, ENTRY, type OpenLink } from "./link.js";
import {
  markBuffers,
  type Marked,
  nextMessage,
  restoreBuffers,
  sharedCounter,
  startThread,
} from "./messages.js";
import { failure, type Outcome, uncloneable } from "./wire.js";

/** How long a thread that is to be terminated may go on starting, in milliseconds. */
const STARTUP = 5000;

function unmarked([outcome, buffers]: Marked<Outcome>): Outcome {
  restoreBuffers(outcome, buffers);
  return outcome;
}

export const openThread: OpenLink = (events, maxHeapMb) => {
  const cancelled = sharedCounter();
  // A port of its own, so that a job which uses `parentPort` cannot pass for a result.
  const { port1: port, port2: theirs } = new node.workerThreads.MessageChannel();
  const worker = startThread(ENTRY, {
    workerData: { port: theirs, cancelled },
    transferList: [theirs],
    // Node lets a thread overshoot its limit by 16 MB while it ends it. A larger young generation can
    // be promoted past that in one step, and then the whole process aborts.
    resourceLimits: { maxOldGenerationSizeMb: maxHeapMb, maxYoungGenerationSizeMb: 24 },
  });
  const started = new Promise((resolve) => worker.once("message", resolve));
  let crash: BrokenExecutorError | undefined;
  port.on("messageerror", (error) => events.outcome(failure(uncloneable("result", error))));
  port.on("message", (marked: Marked<Outcome>) => events.outcome(unmarked(marked))).unref();
  worker.on(
    "error",
    (error: Error | undefined) =>
      (crash ??= broken(`crashed: ${error?.message ?? String(error)}`, error)),
  );
  worker.on("exit", (code) => {
    const last = nextMessage(port) as Marked<Outcome> | undefined;
    port.close();
    events.ended(crash ?? broken(`exited with code ${code}.`), last && unmarked(last));
  });
  return {
    send: (message, transfers) => port.postMessage(markBuffers(message, message[2]), transfers),
    cancel(id) {
      Atomics.store(cancelled, 0, id);
      port.postMessage([id]);
    },
    hold: (on) => (on ? worker.ref() : worker.unref()),
    retire: () => port.postMessage([null]),
    kill() {
      // Node leaks the descriptor of a module that a thread is opening when it is terminated.
      const terminate = (): void => void worker.terminate();
      const timer = setTimeout(terminate, STARTUP).unref();
      void started.then(() => clearTimeout(timer)).then(terminate);
    },
  };
};
