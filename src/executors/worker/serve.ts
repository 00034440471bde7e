// How a pool's worker takes jobs, as a thread or as a process.
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { defaultLoop } from "../../core/current.js";
import { noop } from "../../core/host.js";
import { currentTask, spawn } from "../../core/task.js";
import { type JobCode, transfersIn } from "../job.js";
import { frame, sharedCounter, startThread, type ToWorker } from "../messages.js";
import { encodeThrown, inContext, type Outcome, outcomeOf, sendOutcome } from "../wire.js";
import { mailbox, post } from "./calls.js";
import { cancelIsFlagged, checkCancelled, noticeCancel, running } from "./current-job.js";
import { explainOuterVariable, load } from "./load.js";

let send: (outcome: Outcome) => void;

function perform(code: JobCode, args: unknown[]): unknown {
  running.task = currentTask();
  const call = (fn: (...args: unknown[]) => unknown): unknown => {
    checkCancelled();
    const result = fn(...args);
    // A task that returns with a cancel pending ends cancelled, even if only the flag says so yet.
    if (cancelIsFlagged()) noticeCancel();
    return result;
  };
  const fn = load(code);
  return fn instanceof Promise ? fn.then(call) : call(fn);
}

function receive(message: ToWorker | null): void {
  if (message === null) process.exit();
  if (typeof message === "number") {
    if (message === running.id) noticeCancel();
    return;
  }
  const [id, code, args, context] = message;
  running.id = id;
  running.noticed = false;
  const task = inContext(context, () =>
    spawn(defaultLoop(), () => perform(code, args), { name: "job", eager: true }),
  );
  task.watch({
    futureDone() {
      running.task = undefined;
      if (task.state === "failed") explainOuterVariable(task.outcome, code);
      sendOutcome(outcomeOf(task), send);
    },
  });
}

export function serveAsThread(): void {
  const { port, cancelled } = workerData as { port: MessagePort; cancelled: Int32Array };
  running.cancelled = cancelled;
  send = (outcome) => port.postMessage(outcome, transfersIn([outcome[1]]));
  port.on("message", receive);
  parentPort!.postMessage("started");
}

export function serveAsProcess(): void {
  running.cancelled = sharedCounter();
  const sentry = startThread(new URL("./sentry.js", import.meta.url), {
    workerData: { cancelled: running.cancelled, mailbox: mailbox() },
    execArgv: [],
  });
  post.send = (to, request) =>
    sentry.postMessage(frame({ to, request: { ...request, bell: undefined } }));
  send = (outcome) => process.send!({ outcome }, noop);
  process.on("message", ({ message }: { message: ToWorker | null }) => receive(message));
  process.on("uncaughtException", (error) =>
    process.send!({ crash: encodeThrown(error) }, () => process.exit(1)),
  );
  // Ctrl-C reaches the whole process group, and it is for the parent to cancel the job in good order.
  process.on("SIGINT", noop);
}
