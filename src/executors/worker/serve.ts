// How a pool's worker takes jobs, as a thread or as a process.
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { node } from "../../core/builtins.js";
import { defaultLoop } from "../../core/current.js";
import { noop } from "../../core/host.js";
import { currentTask, spawn } from "../../core/task.js";
import { type JobCode, transfersIn } from "../job.js";
import {
  frame,
  type FromProcess,
  markBuffers,
  type Marked,
  restoreBuffers,
  sharedCounter,
  startThread,
  type ToWorker,
} from "../messages.js";
import {
  encodeThrown,
  failure,
  inContext,
  type Outcome,
  outcomeOf,
  sendOutcome,
  uncloneable,
} from "../wire.js";
import { mailbox, post } from "./calls.js";
import { cancelIsFlagged, checkCancelled, noticeCancel, running } from "./current-job.js";
import { explainInlineFailure, load } from "./load.js";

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

/** An idle worker does not keep the process alive, so what it has not yet printed could be lost. */
function afterOutput(proceed: () => void): void {
  const unsent = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  let left = unsent.length;
  if (left === 0) proceed();
  for (const stream of unsent) stream.write("", () => --left === 0 && proceed());
}

function receive(message: ToWorker): void {
  if (message === null) process.exit();
  if (typeof message === "number") {
    if (message === running.id) noticeCancel();
    return;
  }
  const [id, code, args, context] = message;
  running.id = id;
  running.noticed = undefined;
  const task = inContext(context, () =>
    spawn(defaultLoop(), () => perform(code, args), { name: "job", eager: true }),
  );
  task.watch({
    futureDone() {
      running.task = undefined;
      if (task.state === "failed") explainInlineFailure(task.outcome, code);
      const outcome = outcomeOf(task);
      afterOutput(() => sendOutcome(outcome, send));
    },
  });
}

export function serveAsThread(): void {
  const { port, cancelled } = workerData as { port: MessagePort; cancelled: Int32Array };
  running.cancelled = cancelled;
  send = (outcome) => port.postMessage(markBuffers(outcome, outcome), transfersIn([outcome[1]]));
  port.on("message", ([message, buffers]: Marked<ToWorker>) => {
    if (Array.isArray(message)) restoreBuffers(message[2], buffers);
    receive(message);
  });
  port.on("messageerror", (error) => send(failure(uncloneable("arguments", error))));
  parentPort!.postMessage("started");
}

export function serveAsProcess(): void {
  running.cancelled = sharedCounter();
  const sentry = startThread(new URL("./sentry.js", import.meta.url), {
    workerData: { cancelled: running.cancelled, mailbox: mailbox() },
    execArgv: [],
  });
  let calls = 0;
  post.send = (to, request) => {
    sentry.postMessage(frame({ to, request: { ...request, bell: undefined } }));
    calls++;
  };
  send = (plain) => {
    const outcome = typeof plain[1] === "object" ? node.v8.serialize(plain) : plain;
    process.send!({ outcome, calls } satisfies FromProcess, noop);
  };
  process.on("message", ({ message }: { message: ToWorker }) => receive(message));
  process.on("uncaughtException", (error) =>
    process.send!({ crash: encodeThrown(error) }, () => process.exit(1)),
  );
  // Ctrl-C and systemd signal the whole group, and it is for the parent to cancel the job in good order.
  process.on("SIGINT", noop).on("SIGTERM", noop);
}
