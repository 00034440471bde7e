import type { ChildProcess } from "node:child_process";
import type { Socket } from "node:net";
import { node } from "../core/support/builtins.js";
import { noop, RUNTIME, setImmediate, setTimeout, WINDOWS } from "../core/support/host.js";
import { owner, Wards } from "../subprocess/orphans.js";
import { toBytes } from "./bytes.js";
import type { BrokenExecutorError } from "./executor.js";
import { callerEnded } from "./expose.js";
import { inheritedFlags } from "./flags.js";
import { broken, loaderEntry, type OpenLink, type WorkerKind } from "./link.js";
import {
  broadcast,
  type CallReply,
  type Channel,
  CHILDREN_FD,
  frame,
  type FromProcess,
  isOutcome,
  listen,
  onFrames,
  OURS,
  type Report,
  type ToWorker,
  uniqueName,
  warnOfUnreadable,
} from "./messages.js";
import { withOwnPipes } from "./output.js";
import { LONGEST_SPAWN } from "./spawn-gate.js";
import { decodeThrown } from "./thrown.js";
import { failure, type Outcome, sendOutcome, uncloneable } from "./wire.js";
import { isError } from "../core/support/realms.js";
import { poolWorker, type Program } from "./programs.js";

function flagsFor(maxHeapMb: number | undefined): string[] {
  const loader = loaderEntry();
  const flags = inheritedFlags();
  if (loader !== undefined && !flags.includes(`--import=${loader}`))
    flags.push(`--import=${loader}`);
  if (maxHeapMb !== undefined) flags.push(`--max-old-space-size=${maxHeapMb}`);
  return flags;
}

/** A program's text is too long for an argument, so Node reads it from standard input. */
function forkWorker(
  { file }: Program,
  execArgv: string[],
  outputs: (number | "inherit")[],
): ChildProcess {
  return node.childProcess.fork(file ?? "-", [], {
    execArgv,
    serialization: "advanced",
    stdio: [file === undefined ? "pipe" : "ignore", ...outputs, "ipc", "pipe", "pipe"],
  });
}

const open: OpenLink = (events, maxHeapMb) => {
  const program = poolWorker();
  // Not a closure, whose variables the minifier of webpack 5.114 mixes up with those of the callee.
  const child = withOwnPipes(forkWorker.bind(null, program, flagsFor(maxHeapMb)));
  child.stdin?.on("error", noop).end(program.text);
  // This pool may itself be in a worker, whose owner must then end and collect this process.
  const { pid } = child;
  if (pid !== undefined) {
    owner.tell?.(pid);
    child.once("exit", () => owner.tell?.(-pid));
  }
  const side = child.stdio?.[4] as Socket | undefined;
  const news = child.stdio?.at(CHILDREN_FD) as Socket | undefined;
  if (news) watchChildren(news);
  let crash: BrokenExecutorError | undefined;
  let over = false;
  let cancelling = false;
  // The job's calls come by the side channel, so its outcome may overtake them, and is then held.
  const held: { report: Report; calls: number }[] = [];
  let relayed = 0;
  const deliver = (): void => {
    while (held.length > 0 && held[0]!.calls <= relayed) {
      cancelling = false;
      events.report(held.shift()!.report);
    }
  };
  const stopRelay = side && relayCalls(side.on("error", noop), () => (relayed++, deliver()));
  const end = (why: BrokenExecutorError, last?: Outcome): void => {
    if (over) return;
    over = true;
    stopRelay?.();
    side?.destroy();
    events.ended(why, last);
  };
  child.on("message", (sent: { [OURS]?: FromProcess } | undefined) => {
    const message = sent?.[OURS];
    if (message?.report !== undefined) {
      held.push({ report: unpacked(message.report), calls: message.calls ?? 0 });
      deliver();
    }
    if (message?.crash === undefined) return;
    const cause = decodeThrown(message.crash);
    crash ??= broken(`crashed: ${isError(cause) ? cause.message : String(cause)}`, cause);
  });
  child.on(
    "error",
    (error) => child.pid === undefined && end(broken(`could not start: ${error.message}`, error)),
  );
  child.on("exit", (code, signal) => {
    // Windows has no such signals. Node's abort exits with 134 there, and V8's with a breakpoint's status.
    const aborted = WINDOWS
      ? code === 134 || code === 0x80000003
      : signal === "SIGABRT" || signal === "SIGTRAP";
    const hint = aborted ? ", as happens when it runs out of memory" : "";
    // Its last message may be read in this same turn of Node, just after the exit.
    setImmediate(() => {
      const how =
        signal === null ? `exited with code ${code}${hint}.` : `was ended by ${signal}${hint}.`;
      // A worker that is still starting dies of the signal for which the program cancelled its job.
      const interrupted = cancelling && (signal === "SIGINT" || signal === "SIGTERM");
      end(
        crash ?? broken(how),
        held.map(({ report }) => report).find(isOutcome) ??
          (interrupted ? ["cancelled", { value: undefined }] : undefined),
      );
    });
  });
  const post = (message: ToWorker): void => {
    if (child.connected) child.send({ message }, noop);
  };
  return {
    send: (id, code, { input }) => post([id, code, input]),
    cancel(id) {
      cancelling = true;
      side?.write(frame(id));
      post(id);
    },
    hold(on) {
      for (const handle of [child, child.channel]) handle?.[on ? "ref" : "unref"]?.();
    },
    retire: () => post(null),
    kill() {
      // The sentry takes this for the parent's end, and lets a spawn finish so as to kill that child too.
      side?.end();
      setTimeout(() => child.kill("SIGKILL"), RUNTIME === "Node" ? LONGEST_SPAWN : 0).unref();
    },
  };
};

export const PROCESSES: WorkerKind = { open, pack: (input) => ({ input: toBytes(input) }) };

/** Kills the children that a worker tells of, when its end closes the channel. */
function watchChildren(news: Socket): void {
  const wards = new Wards(false);
  let rest = "";
  news.on("data", (chunk: Buffer) => {
    const lines = (rest + chunk.toString()).split("\n");
    rest = lines.pop()!;
    for (const line of lines) wards.hear(Number(line));
  });
  for (const event of ["end", "error"]) news.on(event, () => (wards.killAll(), news.destroy()));
  news.unref();
}

function unpacked(report: Report | Uint8Array): Report {
  try {
    return Array.isArray(report) ? report : (node.v8.deserialize(report) as Report);
  } catch (error) {
    return failure(uncloneable("result", error));
  }
}

/** Passes a worker process's calls on to the thread that exposed the function, and the replies back. */
function relayCalls(side: Socket, relayed: () => void): () => void {
  let replies: Channel | undefined;
  const dropped = (): void => (warnOfUnreadable(), relayed());
  onFrames(side.unref(), dropped, (message) => {
    if (typeof message !== "object" || !("to" in message)) return;
    replies ??= listen(uniqueName(), ([id, outcome]: CallReply) => {
      if (outcome === undefined) side.write(frame([id]));
      else sendOutcome(outcome, (sendable) => side.write(frame([id, sendable])));
    });
    broadcast(message.to, { ...message.request, from: replies.name });
    relayed();
  });
  return () => {
    if (replies === undefined) return;
    callerEnded(replies.name);
    replies.close();
  };
}
