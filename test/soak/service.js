// A request is a line, "id kind deadline text". Its reply is "id TEXT", "id timeout" or "id dropped".
import {
  createTask,
  Future,
  gather,
  ProcessPoolExecutor,
  Queue,
  race,
  runProcess,
  Semaphore,
  sleep,
  startServer,
  ThreadPoolExecutor,
  timeout,
  TimeoutError,
} from "asyncio-ts";

const WORKERS = 6;
/** Main and the server, and for each worker: its keeper, itself and the two sides of its race. */
export const MOST_IDLE_TASKS = 2 + 4 * WORKERS;

function shout(text, spin) {
  // Spins until its worker is terminated.
  if (spin) for (;;);
  return text.toUpperCase();
}

export async function startService(group, ledger, { below }) {
  const pools = [ThreadPoolExecutor, ProcessPoolExecutor].map(
    (Pool) => new Pool({ maxWorkers: 1, grace: 20 }),
  );
  const [jobs, slots, handlers] = [new Queue(4), new Semaphore(3), new Set()];
  const WORK = {
    plain: (text) => sleep(below(3), text.toUpperCase()),
    child: (text) =>
      slots.hold(async () =>
        String((await runProcess("tr", ["a-z", "A-Z"], { input: text, check: true })).stdout),
      ),
    thread: (text) => pools[0].submit(shout, text),
    process: (text) => pools[1].submit(shout, text),
    spin: (text) => pools[below(2)].submit(shout, text, true),
  };

  async function perform({ id, kind, deadline, text, reply }) {
    let [outcome, answer] = ["dropped", undefined];
    try {
      [answer, outcome] = [await timeout(deadline, () => WORK[kind](text)), "answered"];
    } catch (error) {
      if (!(error instanceof TimeoutError)) throw error;
      [answer, outcome] = ["timeout", "timedOut"];
    } finally {
      ledger.note(id, "outcome", outcome);
      if (!reply.done) reply.setResult(answer);
      jobs.taskDone();
    }
  }

  async function work() {
    for (;;) {
      const job = await race([jobs.get(), sleep(1 + below(5), null)]);
      if (job === null) continue;
      ledger.note(job.id, "taken");
      await perform(job);
    }
  }

  /** Keeps a worker going, and cancels it now and then wherever it happens to be. */
  async function harass() {
    for (;;) {
      const worker = createTask(work);
      await sleep(below(400)).finally(() => worker.cancelAndWait());
      ledger.totals.workersCancelled++;
    }
  }

  async function serve(reader, writer) {
    const ended = new Future();
    handlers.add(ended);
    try {
      for await (const line of reader) {
        if (line.at(-1) !== 0x0a) return;
        const [id, kind, deadline, text] = String(line).trimEnd().split(" ");
        const reply = new Future();
        await jobs.put({ id: Number(id), kind, deadline: Number(deadline), text, reply });
        ledger.note(Number(id), "queued");
        const answer = await reply;
        await writer.write(`${id} ${typeof answer === "string" ? answer : "dropped"}\n`);
      }
    } catch (error) {
      if (!/ECONNRESET|EPIPE/.test(error.code)) throw error;
    } finally {
      handlers.delete(ended);
      ended.setResult();
    }
  }

  for (let count = 0; count < WORKERS; count++) group.createTask(harass);
  const server = await startServer(serve, "127.0.0.1", 0, { limit: 500_000 });
  group.createTask(() => server.serveForever());
  return {
    port: server.addresses[0].port,
    /** Waits until no request is under way, and each pool has its one worker. */
    async quiet() {
      await sleep(50);
      while (handlers.size > 0) await gather(handlers);
      await jobs.join();
      await gather(pools.map((pool) => pool.submit(shout, "")));
    },
  };
}
