import type { Socket } from "node:net";
import { fileURLToPath } from "node:url";
import { node } from "../core/builtins.js";
import { noop, setImmediate } from "../core/host.js";
import type { BrokenExecutorError } from "./executor.js";
import { broken, ENTRY, loaderEntry, type OpenLink } from "./link.js";
import {
  broadcast,
  type CallReply,
  type Channel,
  frame,
  type FromProcess,
  listen,
  onFrames,
  type ToWorker,
  uniqueName,
} from "./messages.js";
import { decodeThrown, failure, type Outcome, sendOutcome, uncloneable } from "./wire.js";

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
  const loader = loaderEntry();
  const flags = inheritedFlags();
  const child = node.childProcess.fork(fileURLToPath(ENTRY), [], {
    execArgv: [
      ...flags,
      ...(loader === undefined || flags.includes(`--import=${loader}`)
        ? []
        : [`--import=${loader}`]),
      ...(maxHeapMb === undefined ? [] : [`--max-old-space-size=${maxHeapMb}`]),
    ],
    serialization: "advanced",
    stdio: ["ignore", "inherit", "inherit", "ipc", "pipe"],
  });
  const side = child.stdio?.[4] as Socket | undefined;
  let crash: BrokenExecutorError | undefined;
  let over = false;
  let cancelling = false;
  // The job's calls come by the side channel, so its outcome may overtake them, and is then held.
  let held: { outcome: Outcome; calls: number } | undefined;
  let relayed = 0;
  const deliver = (): void => {
    if (held === undefined || held.calls > relayed) return;
    const { outcome } = held;
    held = undefined;
    cancelling = false;
    events.outcome(outcome);
  };
  const unreadable = (error: unknown): void => {
    crash ??= broken(`made a call that could not be read: ${String(error)}`, error);
    child.kill("SIGKILL");
  };
  const stopRelay =
    side && relayCalls(side.on("error", noop), () => (relayed++, deliver()), unreadable);
  const end = (why: BrokenExecutorError, last?: Outcome): void => {
    if (over) return;
    over = true;
    stopRelay?.();
    side?.destroy();
    events.ended(why, last);
  };
  child.on("message", (message: FromProcess | undefined) => {
    if (message?.outcome !== undefined) {
      held = { outcome: unpacked(message.outcome), calls: message.calls ?? 0 };
      deliver();
    }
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
    setImmediate(() => {
      const how = signal === null ? `exited with code ${code}.` : `was ended by ${signal}${hint}.`;
      // A worker that is still starting dies of the signal for which the program cancelled its job.
      const interrupted = cancelling && (signal === "SIGINT" || signal === "SIGTERM");
      end(
        crash ?? broken(how),
        held?.outcome ?? (interrupted ? ["cancelled", { value: undefined }] : undefined),
      );
    });
  });
  const post = (message: ToWorker): void => {
    if (child.connected) child.send({ message }, noop);
  };
  return {
    send: post,
    cancel(id) {
      cancelling = true;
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

function unpacked(outcome: Outcome | Uint8Array): Outcome {
  try {
    return Array.isArray(outcome) ? outcome : (node.v8.deserialize(outcome) as Outcome);
  } catch (error) {
    return failure(uncloneable("result", error));
  }
}

/** Passes a worker process's calls on to the thread that exposed the function, and the replies back. */
function relayCalls(
  side: Socket,
  relayed: () => void,
  failed: (error: unknown) => void,
): () => void {
  let replies: Channel | undefined;
  onFrames(side.unref(), failed, (message) => {
    if (typeof message !== "object" || !("to" in message)) return;
    replies ??= listen(uniqueName(), ([id, outcome]: CallReply) => {
      sendOutcome(outcome, (sendable) => side.write(frame([id, sendable])));
    });
    broadcast(message.to, { ...message.request, from: replies.name });
    relayed();
  });
  return () => replies?.close();
}
