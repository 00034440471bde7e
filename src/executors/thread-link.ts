import type { MessagePort } from "node:worker_threads";
import { node } from "../core/support/builtins.js";
import { clearTimeout, realNow, setTimeout } from "../core/support/host.js";
import { type ChildNews, Wards } from "../subprocess/orphans.js";
import type { BrokenExecutorError } from "./executor.js";
import { callerEnded } from "./expose.js";
import { checkThreadHeap } from "./flags.js";
import { type JobCode, sameCode } from "./job.js";
import { broken, type OpenLink, type WorkerKind } from "./link.js";
import {
  asBuffer,
  buffersIn,
  type Input,
  isOutcome,
  nextMessage,
  type Report,
  sharedCounter,
  startThread,
  type ThreadData,
  type ThreadJob,
  type ThreadReport,
  uniqueName,
} from "./messages.js";
import { LONGEST_SPAWN, newGate, shut } from "./spawn-gate.js";
import { failure, uncloneable } from "./wire.js";
import { poolWorker } from "./programs.js";

/** How long a thread that is to be terminated may go on starting, in milliseconds. */
const STARTUP = 5000;

function toReport(message: ThreadReport): Report {
  return Array.isArray(message) ? message : ["fulfilled", asBuffer(message.buffer)];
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
  const sent = sharedCounter();
  // A port of its own, so that a job which uses `parentPort` cannot pass for a result.
  const { port1: port, port2: theirs } = new node.workerThreads.MessageChannel();
  const worker = startThread(poolWorker(), {
    workerData: { port: theirs, children, gate, cancelled, sent, name } satisfies ThreadData,
    transferList: [theirs, children],
    // Node lets a thread overshoot its limit by 16 MB while it ends it. A larger young generation can
    // be promoted past that in one step, and then the whole process aborts.
    resourceLimits: { maxOldGenerationSizeMb: maxHeapMb, maxYoungGenerationSizeMb: 24 },
  });
  const killChildren = watchChildren(news, gate);
  const started = new Promise((resolve) => worker.once("message", resolve));
  let crash: BrokenExecutorError | undefined;
  port.on("messageerror", (error) => events.report(failure(uncloneable("result", error))));
  /** The code of the last job, which the thread still has. */
  let lastCode: JobCode | undefined;
  port.on("message", (message: ThreadReport) => {
    const report = toReport(message);
    // The failure may be that the thread could not read the message, and so never saw its code.
    if (report[0] === "failed") lastCode = undefined;
    events.report(report);
  });
  port.unref();
  worker.on(
    "error",
    (error: Error | undefined) =>
      (crash ??= broken(`crashed: ${error?.message ?? String(error)}`, error)),
  );
  worker.on("exit", (code) => {
    const last = [...unread(port)].map((each) => toReport(each as ThreadReport)).find(isOutcome);
    port.close();
    killChildren();
    callerEnded(name);
    events.ended(crash ?? broken(`exited with code ${code}.`), last);
  });
  return {
    send(id, code, { input, buffers, transfers }) {
      const [args, context] = input as Input;
      const newCode = sameCode(code, lastCode) ? undefined : code;
      port.postMessage([id, newCode, context, buffers, ...args] satisfies ThreadJob, transfers);
      lastCode = code;
      Atomics.store(sent, 0, id);
      Atomics.notify(sent, 0);
    },
    cancel(id) {
      Atomics.store(cancelled, 0, id);
      port.postMessage(id);
    },
    hold: (on) => (on ? worker.ref() : worker.unref()),
    retire: () => port.postMessage(null),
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
    const parcel = { input, transfers, buffers: buffersIn(input[0]) };
    return waits ? structuredClone(parcel, { transfer: transfers ?? [] }) : parcel;
  },
};
