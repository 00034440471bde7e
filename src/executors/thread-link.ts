import type { MessagePort } from "node:worker_threads";
import { node } from "../core/support/builtins.js";
import { clearTimeout, realNow, setTimeout } from "../core/support/host.js";
import { type ChildNews, Wards } from "../subprocess/orphans.js";
import type { BrokenExecutorError } from "./executor.js";
import { callerEnded } from "./expose.js";
import { checkThreadHeap } from "./flags.js";
import { broken, type OpenLink, type WorkerKind } from "./link.js";
import {
  isOutcome,
  markBuffers,
  type Marked,
  nextMessage,
  type Report,
  restoreBuffers,
  sharedCounter,
  startThread,
  type ThreadData,
  uniqueName,
} from "./messages.js";
import { LONGEST_SPAWN, newGate, shut } from "./spawn-gate.js";
import { failure, uncloneable } from "./wire.js";
import { poolWorker } from "./programs.js";

/** How long a thread that is to be terminated may go on starting, in milliseconds. */
const STARTUP = 5000;

function unmarked([report, buffers]: Marked<Report>): Report {
  restoreBuffers(report, buffers);
  return report;
}

function* unread(port: MessagePort): Generator {
  for (let message; (message = nextMessage(port)) !== undefined;) yield message;
}

/** For each thread, what kills its children. */
const sweeps = new Set<() => void>();

function sweepAll(): void {
  for (const sweep of sweeps) sweep();
}

/** Kills the children that a thread tells of when this process exits, or the result is called. */
function watchChildren(port: MessagePort, gate: Int32Array): () => void {
  const wards = new Wards(true);
  const kill = (): void => {
    for (const news of unread(port)) wards.hear(news as ChildNews);
    wards.killAll();
  };
  const sweep = (): void => (shut(gate, LONGEST_SPAWN), kill());
  port.on("message", (news: ChildNews) => wards.hear(news)).unref();
  if (sweeps.add(sweep).size === 1) process.on("exit", sweepAll);
  return () => {
    kill();
    port.close();
    sweeps.delete(sweep);
    if (sweeps.size === 0) process.off("exit", sweepAll);
  };
}

const open: OpenLink = (events, maxHeapMb) => {
  const name = uniqueName();
  const gate = newGate();
  const { port1: news, port2: children } = new node.workerThreads.MessageChannel();
  const cancelled = sharedCounter();
  // A port of its own, so that a job which uses `parentPort` cannot pass for a result.
  const { port1: port, port2: theirs } = new node.workerThreads.MessageChannel();
  const worker = startThread(poolWorker(), {
    workerData: { port: theirs, children, gate, cancelled, name } satisfies ThreadData,
    transferList: [theirs, children],
    // Node lets a thread overshoot its limit by 16 MB while it ends it. A larger young generation can
    // be promoted past that in one step, and then the whole process aborts.
    resourceLimits: { maxOldGenerationSizeMb: maxHeapMb, maxYoungGenerationSizeMb: 24 },
  });
  const killChildren = watchChildren(news, gate);
  const started = new Promise((resolve) => worker.once("message", resolve));
  let crash: BrokenExecutorError | undefined;
  port.on("messageerror", (error) => events.report(failure(uncloneable("result", error))));
  port.on("message", (marked: Marked<Report>) => events.report(unmarked(marked))).unref();
  worker.on(
    "error",
    (error: Error | undefined) =>
      (crash ??= broken(`crashed: ${error?.message ?? String(error)}`, error)),
  );
  worker.on("exit", (code) => {
    const last = [...unread(port)].map((each) => unmarked(each as Marked<Report>)).find(isOutcome);
    port.close();
    killChildren();
    callerEnded(name);
    events.ended(crash ?? broken(`exited with code ${code}.`), last);
  });
  return {
    send: (id, code, { input, buffers, transfers }) =>
      port.postMessage([[id, code, input], buffers], transfers),
    cancel(id) {
      Atomics.store(cancelled, 0, id);
      port.postMessage([id]);
    },
    hold: (on) => (on ? worker.ref() : worker.unref()),
    retire: () => port.postMessage([null]),
    kill() {
      const terminate = (deadline = realNow() + LONGEST_SPAWN): void => {
        if (shut(gate, 0) || realNow() > deadline) void worker.terminate();
        else setTimeout(terminate, 1, deadline);
      };
      // Node leaks the descriptor of a module that a thread is opening when it is terminated.
      const timer = setTimeout(terminate, STARTUP).unref();
      void started.then(() => clearTimeout(timer)).then(() => terminate());
    },
  };
};

export const THREADS: WorkerKind = {
  open,
  checkHeap: checkThreadHeap,
  pack(input, transfers, waits) {
    const parcel = { input, transfers, buffers: markBuffers(input, input[0])[1] };
    return waits ? structuredClone(parcel, { transfer: transfers ?? [] }) : parcel;
  },
};
