// How a pool's worker takes jobs, as a thread or as a process.
import { parentPort, workerData } from "node:worker_threads";
import { node } from "../../core/support/builtins.js";
import { defaultLoop, scopeStorage } from "../../core/scheduling/current.js";
import { noop, nextTick, RUNTIME } from "../../core/support/host.js";
import { currentTask, spawn } from "../../core/futures/task.js";
import { isSlight, toBytes } from "../bytes.js";
import { type JobCode, transfersIn } from "../job.js";
import {
  asBuffer,
  CHILDREN_FD,
  frame,
  type FromProcess,
  type Input,
  names,
  OURS,
  type Report,
  sharedCounter,
  startThread,
  type ThreadData,
  type ThreadJob,
  type ThreadReport,
  type ToWorker,
} from "../messages.js";
import { sharePipesPolitely } from "../output.js";
import { newGate, spawnThrough } from "../spawn-gate.js";
import { encodeThrown } from "../thrown.js";
import { failure, inContext, outcomeOf, sendOutcome, uncloneable } from "../wire.js";
import { mailbox, post } from "./calls.js";
import { cancelIsFlagged, checkCancelled, noticeCancel, running } from "./current-job.js";
import { endLeftovers, leftBy } from "./leftovers.js";
import { explainInlineFailure, load, loaded } from "./load.js";
import { nextJobWaiter } from "./next-job.js";
import { sentryProgram } from "../programs.js";

let send: (report: Report) => void;

function perform(code: JobCode, args: unknown[]): unknown {
  running.task = currentTask();
  const call = (fn: (...args: unknown[]) => unknown): unknown => {
    checkCancelled();
    const result = fn(...args);
    // A task that returns with a cancel pending ends cancelled, even if only the flag says so yet.
    if (cancelIsFlagged()) noticeCancel();
    return result;
  };
  // Outside the job, so that the tasks which a module starts as it loads outlast it.
  const fn = loaded(code) ?? scopeStorage.run(defaultLoop().root, load, code);
  return fn instanceof Promise ? fn.then(call) : call(fn);
}

/** An idle worker does not keep the process alive, so what it has not yet printed could be lost. */
function afterOutput(proceed: () => void): void {
  if (process.stdout.writableLength === 0 && process.stderr.writableLength === 0) return proceed();
  const unsent = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  let left = unsent.length;
  for (const stream of unsent) stream.write("", () => --left === 0 && proceed());
}

function receive(message: ToWorker): void {
  if (message === null) process.exit();
  if (typeof message === "number") {
    if (message === running.id) noticeCancel();
    return;
  }
  const [id, code, input] = message;
  let args: Input[0], context: Input[1];
  try {
    [args, context] = Array.isArray(input) ? input : (node.v8.deserialize(input) as Input);
  } catch (error) {
    send(failure(uncloneable("arguments", error)));
    return;
  }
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
      if (leftBy(task).length === 0) {
        afterOutput(() => sendOutcome(outcome, send));
        return;
      }
      // The outcome goes first, so that it is safe if the pool has to terminate this worker.
      send(["lingering"]);
      sendOutcome(outcome, send);
      void endLeftovers(task).then(() => afterOutput(() => send(["clear"])));
    },
  });
}

export function serveAsThread(): void {
  const { port, children, gate, cancelled, sent, name } = workerData as ThreadData;
  running.cancelled = cancelled;
  names.prefix = name;
  post.mailbox = { name, bell: sharedCounter() };
  spawnThrough(gate, (news) => children.postMessage(news));
  let answered = false;
  // Only Node is known to take the next message without a round of its event loop.
  const awaitNextJob = RUNTIME === "Node" ? nextJobWaiter(sent, () => answered) : noop;
  send = (report) => {
    const value = report[1];
    const message: ThreadReport = value instanceof Buffer ? { buffer: value } : report;
    port.postMessage(message, isSlight(value) ? undefined : transfersIn([value]));
    answered = true;
  };
  let code: JobCode;
  port.on("message", (message: ThreadJob | number | null) => {
    if (!Array.isArray(message)) return receive(message);
    code = message[1] ?? code;
    const args = message.slice(4);
    for (const index of message[3] ?? []) args[index] = asBuffer(args[index] as Uint8Array);
    answered = false;
    receive([message[0], code, [args, message[2]]]);
    awaitNextJob();
  });
  port.on("messageerror", (error) => send(failure(uncloneable("arguments", error))));
  parentPort!.postMessage("started");
}

/** Takes `process.send` for the worker's own use. What a job sends with it goes nowhere. */
function takeChannel(): (message: FromProcess, sent: () => void) => void {
  const real = process.send!.bind(process);
  process.send = (...args: unknown[]) => {
    const sent = args.at(-1);
    if (typeof sent === "function") nextTick(sent, null);
    return true;
  };
  process.disconnect = noop;
  return (message, sent) => real({ [OURS]: message }, sent);
}

export function serveAsProcess(): void {
  sharePipesPolitely();
  const tell = takeChannel();
  running.cancelled = sharedCounter();
  const gate = newGate();
  const sentry = startThread(sentryProgram(), {
    workerData: { cancelled: running.cancelled, gate, mailbox: mailbox() },
    execArgv: [],
  });
  let calls = 0;
  post.send = (to, request) => {
    sentry.postMessage(frame({ to, request: { ...request, bell: undefined } }));
    calls++;
  };
  // The parent kills them if this process dies, and the sentry does if the parent dies.
  spawnThrough(gate, (news) => {
    sentry.postMessage(news);
    try {
      node.fs.writeSync(CHILDREN_FD, `${news}\n`);
    } catch {
      // The parent has gone.
    }
  });
  send = (report) => tell({ report: isSlight(report[1]) ? report : toBytes(report), calls }, noop);
  process.on("message", ({ message }: { message: ToWorker }) => receive(message));
  process.on("uncaughtException", (error) =>
    tell({ crash: encodeThrown(error) }, () => process.exit(1)),
  );
  // Ctrl-C and systemd signal the whole group, and it is for the parent to cancel the job in good order.
  process.on("SIGINT", noop).on("SIGTERM", noop);
}
