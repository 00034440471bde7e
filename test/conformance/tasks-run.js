// Runs a generated program on the library. tasks_oracle.py does the same on CPython.
// asyncio-ts: off, since CPython delivers a cancel only where a task is suspended.
import * as aio from "asyncio-ts";
import { runWithReports } from "./reports.js";

class Boom extends Error {}

function nameOf(error) {
  if (error instanceof aio.ExceptionGroup) return `[${error.errors.map(nameOf).join(" ")}]`;
  if (error instanceof Boom) return `Boom${error.message}`;
  return error instanceof aio.InvalidStateError ? "Misuse" : error.name;
}

function stateOf(future) {
  if (!future.done) return "pending";
  if (future.cancelled) return "cancelled";
  return future.exception() ? nameOf(future.exception()) : `=${future.result()}`;
}

/** Half of all callbacks fail when their work is done, which only the exception handler sees. */
function asCallback(id, fn) {
  const callback = (...args) => {
    fn(...args);
    if (id % 2) throw new Boom(id);
  };
  return Object.defineProperty(callback, "name", { value: `callback${id}` });
}

async function interpret(program, labels) {
  const trace = [];
  const loop = aio.getRunningLoop();
  const log = (id, text) => trace.push(`${loop.time()} ${id} ${text}`);
  const tasks = new Map();
  const labelled = (future, label) => (labels.set(future, label), future);
  const futures = [0, 1].map((index) => labelled(new aio.Future(), `future${index}`));
  const locks = [new aio.Lock(), new aio.Lock()];
  const semaphores = [
    new aio.Semaphore(program.permits),
    new aio.BoundedSemaphore(program.permits),
  ];
  const event = new aio.Event();
  const condition = new aio.Condition();
  const barrier = new aio.Barrier(program.parties);
  const queues = [aio.Queue, aio.LifoQueue, aio.PriorityQueue].map(
    (Kind) => new Kind(program.maxSize),
  );
  let barrierCancelled = false;

  function spawn(number, body, group = aio) {
    const task = group.createTask(async () => {
      await block(body, {});
      return number;
    });
    tasks.set(number, labelled(task, `task${number}`));
    return task;
  }
  const find = (works) =>
    works.map(([number, body]) => (body ? spawn(number, body) : tasks.get(number))).filter(Boolean);
  const cancel = (number) => tasks.get(number)?.cancel();
  const callback = (id, number) => asCallback(id, () => log(id, `called ${cancel(number) ?? "-"}`));

  const operations = {
    sleep: (_, ms) => aio.sleep(ms),
    async try(at, body, catches, handler, cleanup) {
      try {
        await block(body, at);
      } catch (error) {
        const kind = error instanceof aio.CancelledError ? "cancel" : "error";
        if (catches !== "all" && catches !== kind) throw error;
        await block(handler, at);
      } finally {
        await block(cleanup, at);
      }
    },
    fail({ id }) {
      throw new Boom(id);
    },
    cancel: (_, number) => cancel(number),
    cancelSelf: () => aio.currentTask().cancel(),
    uncancel: () => aio.currentTask().uncancel(),
    spawn: (_, number, body) => void spawn(number, body),
    await: (_, number) => tasks.get(number),
    onDone: ({ id }, number) =>
      tasks.get(number)?.addDoneCallback(asCallback(id, (task) => log(id, stateOf(task)))),
    timeout: (at, ms, body) => aio.timeout(ms, (deadline) => block(body, { ...at, deadline })),
    waitFor: (at, ms, body) => aio.waitFor(() => block(body, at), ms),
    reschedule: ({ deadline }, ms) => deadline.reschedule(ms === null ? null : loop.time() + ms),
    group: (at, body) => aio.taskGroup((group) => block(body, { ...at, group })),
    child: ({ group }, number, body) => void spawn(number, body, group),
    async gather({ id }, works, returnExceptions) {
      const results = await labelled(aio.gather(find(works), { returnExceptions }), `gather${id}`);
      return results.map((result) => (result instanceof Error ? nameOf(result) : result)).join();
    },
    async wait(_, works, timeout, returnWhen) {
      const found = find(works);
      if (found.length === 0) return undefined;
      const { done } = await aio.wait(found, { timeout, returnWhen });
      return found.map((task) => done.has(task)).join();
    },
    shield: ({ id }, work) =>
      find([work]).map((task) => labelled(aio.shield(task), `shield${id}`))[0],
    async asCompleted({ id }, works, timeout) {
      for await (const task of aio.asCompleted(find(works), { timeout })) log(id, stateOf(task));
    },
    future({ id }, index, action) {
      if (action === "cancel") return futures[index].cancel();
      return action === "result"
        ? futures[index].setResult(id)
        : futures[index].setException(new Boom(id));
    },
    awaitFuture: (_, index) => futures[index],
    callLater: ({ id }, ms, number) => void loop.callLater(ms, callback(id, number)),
    callSoon: ({ id }, number) => void loop.callSoon(callback(id, number)),
    lock: (at, index, body) => locks[index].hold(() => block(body, at)),
    semaphore: (at, index, body) => semaphores[index].hold(() => block(body, at)),
    addPermit: () => semaphores[0].release(),
    event: (_, action) => event[action](),
    awaitEvent: () => event.wait(),
    condition: (at, body) =>
      condition.hold(async () => {
        await condition.wait();
        await block(body, at);
      }),
    notify: (at, count, body) =>
      condition.hold(async () => {
        if (count === null) condition.notifyAll();
        else condition.notify(count);
        await block(body, at);
      }),
    async barrier() {
      try {
        const index = await barrier.wait();
        return `${barrierCancelled ? "-" : index} ${barrier.waiting}`;
      } catch (error) {
        barrierCancelled ||= error instanceof aio.CancelledError;
        throw error;
      }
    },
    changeBarrier: (_, action) => barrier[action](),
    put: (_, index, item) => queues[index].put(item),
    putNowait: (_, index, item) => queues[index].putNowait(item),
    get: (_, index) => queues[index].get(),
    getNowait: (_, index) => queues[index].getNowait(),
    taskDone: (_, index) => queues[index].taskDone(),
    join: (_, index) => queues[index].join(),
    shutdown: (_, index, immediate) => queues[index].shutdown({ immediate }),
  };

  async function block(statements, at) {
    for (const [id, operation, ...operands] of statements) {
      try {
        log(id, `${operation} ${(await operations[operation]({ ...at, id }, ...operands)) ?? "-"}`);
      } catch (error) {
        log(id, `${operation} !${nameOf(error)}`);
        throw error;
      }
    }
  }

  for (const [number, body] of program.tasks.entries()) spawn(number, body);
  for (;;) {
    await aio.sleep(100);
    const alive = [...tasks.values()].filter((task) => !task.done);
    if (alive.length === 0) break;
    for (const task of alive) task.cancel();
  }
  const end = loop.time();
  const locked = [...locks, ...semaphores, condition].map((lock) => lock.locked);
  const sizes = queues.map((queue) => queue.size);
  // Reading a task's state retrieves its failure, so that waits until the run has made its reports.
  return () => [
    ...trace,
    ...[...tasks].map(([number, task]) => `${end} task${number} ${stateOf(task)}`),
    `${end} locks ${locked.join()}`,
    `${end} queues ${sizes.join()}`,
  ];
}

export async function execute(program) {
  // Holds the futures too: a report names only one that has not been collected.
  const labels = new Map();
  const describe = ({ message, exception, future, handle }) => {
    const subject = handle ? /callback\d+/.exec(message)?.[0] : labels.get(future);
    return `${subject ?? message} ${exception && nameOf(exception)}`;
  };
  const { result: readTrace, reports } = await runWithReports(
    () => interpret(program, labels),
    describe,
  );
  return [...readTrace(), ...reports];
}
