import {
  type Job,
  type QueueEventsListener,
  UnrecoverableError,
  WaitingError,
  Worker,
} from "bullmq";
import { badArgument, checkFunction, checkInteger } from "../../core/support/arguments.js";
import { currentLoop } from "../../core/scheduling/current.js";
import { noop, setTimeout } from "../../core/support/host.js";
import { operation } from "../../core/scopes/operation.js";
import type { Loop } from "../../core/scheduling/loop.js";
import { spawn, type Task } from "../../core/futures/task.js";
import { waitOutside } from "../../core/waits/outside.js";
import { interruptible, outsideTask } from "../../foreign/bridges.js";
import { type Context, failure, inContext, outcomeOf, sendOutcome } from "../wire.js";
import { CANCEL_EVENT, pack, type Receipt, type Request, type Stored, unpack } from "./format.js";
import { brokenBy, checkRedis, Clients, type RedisOptions } from "./redis.js";
import { isFull, Store } from "./store.js";

export interface ServeOptions extends RedisOptions {
  /** How many jobs run at once. The default is 1. */
  concurrency?: number | undefined;
  /** BullMQ's: how long a worker that has gone silent keeps its job, in ms. The default is 30,000. */
  lockDuration?: number | undefined;
  /** BullMQ's: how often to look for such jobs, in ms. The default is 30,000. */
  stalledInterval?: number | undefined;
}

type Functions = Readonly<Record<string, (...args: never[]) => unknown>>;

interface CancelListener extends QueueEventsListener {
  [CANCEL_EVENT]: (event: { jobId: string }) => void;
}

const TUNING = ["concurrency", "lockDuration", "stalledInterval"] as const;

/** How long a server rests after Redis has refused it a job or a result, in milliseconds. */
const REST = 500;

const rest = (): Promise<void> => new Promise((resolve) => setTimeout(resolve, REST));

/** BullMQ's own asks again at once, and so spins for as long as Redis is read-only or busy. */
class PatientWorker extends Worker<Request> {
  protected override async moveToActive(token: string, name?: string): Promise<Job<Request>> {
    try {
      return await super.moveToActive(token, name);
    } catch (error) {
      if (this.closing === undefined) await rest();
      throw error;
    }
  }

  /** BullMQ's own rest is 5 s, and holds the process even after a close. */
  protected override checkConnectionError<T>(request: () => Promise<T>): Promise<T | undefined> {
    return super.checkConnectionError(request, REST);
  }
}

class Service {
  /** Each task with its job's id. A job whose lock ran out can be here twice. */
  readonly running = new Map<Task, string>();
  readonly #cancelled = new WeakSet<Task>();
  readonly #loop: Loop = currentLoop();
  readonly #functions: Functions;
  /** How long a result waits for room in Redis, in milliseconds. */
  readonly #patience: number;
  stopping = false;

  constructor(functions: Functions, patience: number) {
    this.#functions = functions;
    this.#patience = patience;
  }

  /** A function's failure is a completed job to BullMQ, so that it crosses over whole and is not retried. */
  async process(job: Job<Request>, token: string, store: Store): Promise<Stored | Receipt> {
    if (!Object.hasOwn(this.#functions, job.name)) {
      const known = Object.keys(this.#functions).join(", ");
      return pack(
        failure(new TypeError(`serveJobs() has no function "${job.name}". It has: ${known}.`)),
      );
    }
    if (!this.stopping) {
      const task = this.#start(job);
      await task.ended();
      this.running.delete(task);
      const cutShort = task.cancelled && this.stopping && !this.#cancelled.has(task);
      if (!cutShort)
        return this.#reply(
          job,
          token,
          store,
          sendOutcome(outcomeOf(task), (outcome) => pack(outcome, outcome)),
        );
    }
    await job.moveToWait(token);
    throw new WaitingError();
  }

  async #reply(
    job: Job<Request>,
    token: string,
    store: Store,
    result: Stored,
  ): Promise<Stored | Receipt> {
    let waited = 0;
    for (;;) {
      try {
        if (job.data.reply === "parts") return await store.putResult(job.id!, token, result);
        await store.checkFits(result);
        return result;
      } catch (error) {
        if ((error as Error).name === "MaxRetriesPerRequestError") continue;
        // The work is done, and another job's upload may fill Redis for only a moment.
        if (!isFull(error as Error) || waited >= this.#patience)
          return pack(failure(brokenBy("Redis did not take the job's result", error)));
        await rest();
        waited += REST;
      }
    }
  }

  #start({ id, name, data }: Job<Stored>): Task {
    let request: { args: never[]; context: Context };
    try {
      request = unpack(data) as typeof request;
    } catch (error) {
      throw new UnrecoverableError((error as Error).message);
    }
    const task = inContext(request.context, () =>
      spawn(this.#loop, () => this.#functions[name]!(...request.args), { name }),
    );
    this.running.set(task, id!);
    return task;
  }

  /** The submitter repeats its cancel until the job has ended, and the task must get it once. */
  cancel(id: string): void {
    for (const [task, jobId] of this.running) {
      if (jobId !== id || this.#cancelled.has(task)) continue;
      this.#cancelled.add(task);
      task.cancel("The job was cancelled");
    }
  }
}

/**
 * Runs the jobs of a queue, each as a task, until it is cancelled. It runs only `functions`, by name.
 *
 * If cancelled, cancels the running jobs, waits for them, and puts them back in the queue.
 * @throws {BrokenExecutorError} Redis could not be reached at the start, or refuses a command that is
 * needed. Later outages are waited out, with a warning.
 * @example
 * await run(() => serveJobs("images", { resize }, { connection: { host: "127.0.0.1", port: 6379 } }));
 */
export function serveJobs(
  queueName: string,
  functions: Functions,
  options: ServeOptions,
): Promise<never> {
  checkRedis("serveJobs()", queueName, options, [...TUNING]);
  if (typeof functions !== "object" || functions === null || Array.isArray(functions))
    throw badArgument("serveJobs(): functions", "an object of functions", functions);
  for (const [name, fn] of Object.entries(functions))
    checkFunction(`serveJobs(): functions.${name}`, fn);
  const tuning = Object.fromEntries(
    TUNING.flatMap((name) => (options[name] === undefined ? [] : [[name, options[name]]])),
  );
  for (const [name, value] of Object.entries(tuning))
    checkInteger(`serveJobs(): ${name}`, value, 1);

  return operation(async () => {
    let refuse: (error: Error) => void;
    const refusal = new Promise<never>((_, reject) => (refuse = reject));
    const clients = new Clients(options, (error) => refuse(error));
    const service = new Service(functions, clients.limit);
    const events = outsideTask(() => clients.listen(queueName));
    const worker: PatientWorker = outsideTask(() =>
      clients.add(
        new PatientWorker(queueName, (job, token) => service.process(job, token!, store), {
          ...clients.settings,
          ...tuning,
        }),
      ),
    );
    const store = new Store(worker, clients);
    events.on<CancelListener>(CANCEL_EVENT, ({ jobId }: { jobId: string }) =>
      service.cancel(jobId),
    );
    let connected = false;
    try {
      const ready = Promise.all([events.waitUntilReady(), worker.waitUntilReady()]);
      await interruptible(clients.connected(Promise.race([refusal, ready])));
      connected = clients.warns = true;
      return await waitOutside<never>(`jobs from the queue ${queueName}`, (_, reject) => {
        refusal.catch(reject);
        return undefined;
      });
    } finally {
      service.stopping = true;
      // Takes no more jobs, and resolves when the running ones have been handed back.
      if (connected) worker.close().catch(noop);
      const tasks = [...service.running.keys()];
      for (const task of tasks) task.cancel("serveJobs() is stopping");
      await Promise.all(tasks.map((task) => task.ended()));
      await clients.close(!connected);
    }
  });
}
