// The two kinds of worker, as a pool sees them.
import type { Socket } from "node:net";
import { fileURLToPath } from "node:url";
import { node } from "../core/builtins.js";
import { clearTimeout, noop, setImmediate, setTimeout } from "../core/host.js";
import { BrokenExecutorError } from "./executor.js";
import {
  broadcast,
  type CallReply,
  frame,
  onFrames,
  sharedCounter,
  startThread,
  type ToWorker,
  uniqueName,
  type Channel,
  listen,
} from "./messages.js";
import { decodeThrown, type Outcome, sendOutcome, type Thrown } from "./wire.js";

export interface Link {
  send(message: ToWorker, transfers: ArrayBuffer[] | undefined): void;
  /** Tells the worker, in a way that synchronous code can see. */
  cancel(id: number): void;
  /** Whether the worker keeps this process alive. */
  hold(on: boolean): void;
  /** Asks an idle worker to exit, after its output. */
  retire(): void;
  kill(): void;
}

export interface LinkEvents {
  outcome(outcome: Outcome): void;
  /** `last` is an outcome that was sent just before the end. */
  ended(why: BrokenExecutorError, last: Outcome | undefined): void;
}

export type OpenLink = (events: LinkEvents, maxHeapMb: number | undefined) => Link;

/** What the build makes of src/pool-worker.ts. */
const ENTRY = new URL("./pool-worker.js", import.meta.url);

/** How long a thread that is to be terminated may go on starting, in milliseconds. */
const STARTUP = 5000;

function broken(what: string, cause?: unknown): BrokenExecutorError {
  return new BrokenExecutorError(
    `The job's worker ${what}`,
    cause === undefined ? undefined : { cause },
  );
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
  port.on("message", (outcome: Outcome) => events.outcome(outcome)).unref();
  worker.on(
    "error",
    (error: Error | undefined) =>
      (crash ??= broken(`crashed: ${error?.message ?? String(error)}`, error)),
  );
  worker.on("exit", (code) => {
    const last = node.workerThreads.receiveMessageOnPort(port);
    port.close();
    events.ended(
      crash ?? broken(`exited with code ${code}.`),
      last?.message as Outcome | undefined,
    );
  });
  return {
    send: (message, transfers) => port.postMessage(message, transfers),
    cancel(id) {
      Atomics.store(cancelled, 0, id);
      port.postMessage(id);
    },
    hold: (on) => (on ? worker.ref() : worker.unref()),
    retire: () => port.postMessage(null),
    kill() {
      // Node leaks the descriptor of a module that a thread is opening when it is terminated.
      const terminate = (): void => void worker.terminate();
      const timer = setTimeout(terminate, STARTUP).unref();
      void started.then(() => clearTimeout(timer)).then(terminate);
    },
  };
};

/** This process's flags, less those that say what to run or that only one process can have. */
function inheritedFlags(): string[] {
  const withValue =
    /^(-e|-p|-pe|--eval|--print|--input-type|--inspect-port|--watch-path|--test-\S+)$/;
  const alone = /^--(eval=|print=|input-type=|inspect|watch|test|interactive)/;
  return process.execArgv.filter((flag, index, all) => {
    const isValue =
      withValue.test(all[index - 1] ?? "") &&
      !all[index - 1]!.includes("=") &&
      !flag.startsWith("--");
    return !isValue && !withValue.test(flag) && !alone.test(flag);
  });
}

export const openProcess: OpenLink = (events, maxHeapMb) => {
  const child = node.childProcess.fork(fileURLToPath(ENTRY), [], {
    execArgv: [
      ...inheritedFlags(),
      ...(maxHeapMb === undefined ? [] : [`--max-old-space-size=${maxHeapMb}`]),
    ],
    serialization: "advanced",
    stdio: ["ignore", "inherit", "inherit", "ipc", "pipe"],
  });
  const side = child.stdio?.[4] as Socket | undefined;
  const stopRelay = side && relayCalls(side.on("error", noop));
  let crash: BrokenExecutorError | undefined;
  let over = false;
  const end = (why: BrokenExecutorError): void => {
    if (over) return;
    over = true;
    stopRelay?.();
    side?.destroy();
    events.ended(why, undefined);
  };
  child.on("message", (message: { outcome?: Outcome; crash?: Thrown }) => {
    if (message?.outcome !== undefined) events.outcome(message.outcome);
    if (message?.crash === undefined) return;
    const cause = decodeThrown(message.crash);
    crash ??= broken(`crashed: ${cause instanceof Error ? cause.message : String(cause)}`, cause);
  });
  child.on(
    "error",
    (error) => child.pid === undefined && end(broken(`could not start: ${error.message}`, error)),
  );
  child.on("exit", (code, signal) => {
    const hint =
      signal === "SIGABRT" || signal === "SIGTRAP" ? ", as happens when it runs out of memory" : "";
    // Its last message may be read in this same turn of Node, just after the exit.
    setImmediate(() =>
      end(
        crash ??
          broken(signal === null ? `exited with code ${code}.` : `was ended by ${signal}${hint}.`),
      ),
    );
  });
  const post = (message: ToWorker | null): void => {
    if (child.connected) child.send({ message }, noop);
  };
  return {
    send: post,
    cancel(id) {
      side?.write(frame(id));
      post(id);
    },
    hold(on) {
      for (const handle of [child, child.channel]) handle?.[on ? "ref" : "unref"]?.();
    },
    retire: () => post(null),
    kill: () => void child.kill("SIGKILL"),
  };
};

/** Passes a worker process's calls on to the thread that exposed the function, and the replies back. */
function relayCalls(side: Socket): () => void {
  let replies: Channel | undefined;
  onFrames(side.unref(), (message) => {
    if (typeof message !== "object" || !("to" in message)) return;
    replies ??= listen(uniqueName(), ([id, outcome]: CallReply) => {
      sendOutcome(outcome, (sendable) => side.write(frame([id, sendable])));
    });
    broadcast(message.to, { ...message.request, from: replies.name });
  });
  return () => replies?.close();
}
