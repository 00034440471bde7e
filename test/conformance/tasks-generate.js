// Random programs for tasks-run.js and tasks_oracle.py. A statement is [id, operation, ...operands].
import { seeded } from "../support/random.js";

const FAMILIES = {
  cancel: ["cancel", "cancel", "cancel", "cancelSelf", "uncancel"],
  tasks: ["spawn", "await", "await", "onDone", "fail"],
  timeout: ["timeout", "timeout", "waitFor", "reschedule"],
  group: ["group", "child", "child", "child", "fail"],
  combine: ["gather", "wait", "shield", "asCompleted", "spawn"],
  future: ["future", "future", "awaitFuture", "callLater", "callSoon"],
  lock: ["lock", "lock", "lock"],
  semaphore: ["semaphore", "semaphore", "semaphore", "addPermit"],
  event: ["event", "event", "awaitEvent", "awaitEvent"],
  condition: ["condition", "condition", "notify", "notify"],
  barrier: ["barrier", "barrier", "barrier", "barrier", "changeBarrier"],
  queue: ["put", "put", "get", "get", "putNowait", "getNowait", "taskDone", "join", "shutdown"],
};

/** Taking a Condition's lock back cannot be cancelled, so its holder must not wait for other tasks. */
const WHILE_HOLDING = ["sleep", "sleep", "cancel", "cancel", "cancelSelf", "try", "fail"];

export function generate(seed) {
  const { below, chance, pick, times } = seeded(seed);
  // A few families to a program, so that its tasks meet on the same objects.
  const families = times(2 + below(3), () => pick(Object.values(FAMILIES)));
  const operations = ["sleep", "sleep", "sleep", "try", "try", "cancel", ...families.flat()];
  const tops = 2 + below(4);
  let statements = 0;
  let tasks = tops;

  const ms = () => pick([0, 0, 1, 1, 2, 3, 5]);
  const anyTask = () => below(tasks);
  // A task awaits only tasks with higher numbers, so no cycle forms. CPython cannot cancel one.
  const laterTask = (at) => at.task + 1 + below(Math.max(1, tasks - at.task - 1));
  const block = (at, change) => {
    const inner = { ...at, ...change, depth: at.depth + 1 };
    return times(inner.depth > 3 ? below(2) : 1 + below(5 - inner.depth), () => statement(inner));
  };
  const newTask = (at) => {
    const task = tasks++;
    return [task, block({ depth: at.depth, task })];
  };
  const work = (at) => (chance(0.6) ? newTask(at) : [laterTask(at)]);

  const operands = {
    sleep: () => [ms()],
    try: (at) => [
      block(at),
      pick(["none", "cancel", "error", "all"]),
      chance(0.5) ? block(at) : [],
      chance(0.5) ? block(at) : [],
    ],
    fail: () => [],
    cancel: () => [anyTask()],
    cancelSelf: () => [],
    uncancel: (at) => !at.scoped && [],
    spawn: newTask,
    await: (at) => [laterTask(at)],
    onDone: () => [anyTask()],
    timeout: (at) => [ms(), block(at, { scoped: true, timed: true })],
    waitFor: (at) => [ms(), block(at, { scoped: true })],
    reschedule: (at) => at.timed && [chance(0.2) ? null : ms()],
    group: (at) => [
      [
        ...times(below(3), () => [statements++, "child", ...newTask(at)]),
        ...block(at, { scoped: true, grouped: true }),
      ],
    ],
    child: (at) => at.grouped && newTask(at),
    gather: (at) => [times(below(4), () => work(at)), chance(0.4)],
    wait: (at) => [
      times(1 + below(3), () => work(at)),
      chance(0.5) ? ms() : null,
      pick(["FIRST_COMPLETED", "FIRST_EXCEPTION", "ALL_COMPLETED"]),
    ],
    shield: (at) => [work(at)],
    asCompleted: (at) => [times(1 + below(3), () => newTask(at)), chance(0.4) ? ms() : null],
    future: () => [below(2), pick(["result", "result", "exception", "cancel"])],
    awaitFuture: () => [below(2)],
    callLater: () => [ms(), anyTask()],
    callSoon: () => [anyTask()],
    lock: (at) => [below(2), block(at)],
    semaphore: (at) => [below(2), block(at)],
    addPermit: () => [],
    event: () => [pick(["set", "set", "clear"])],
    awaitEvent: () => [],
    condition: (at) => [chance(0.3) ? block(at, { holding: true }) : []],
    notify: (at) => [pick([1, 1, 2, null]), chance(0.5) ? block(at, { holding: true }) : []],
    barrier: () => [],
    changeBarrier: () => [pick(["reset", "reset", "abort"])],
    put: () => [below(3), below(9)],
    putNowait: () => [below(3), below(9)],
    get: () => [below(3)],
    getNowait: () => [below(3)],
    taskDone: () => [below(3)],
    join: () => [below(3)],
    shutdown: () => chance(0.4) && [below(3), chance(0.5)],
  };

  function statement(at) {
    for (;;) {
      const operation = at.depth > 3 ? "sleep" : pick(at.holding ? WHILE_HOLDING : operations);
      const id = statements++;
      const rest = operands[operation](at);
      if (rest) return [id, operation, ...rest];
    }
  }

  return {
    permits: 1 + below(2),
    parties: 2 + below(2),
    maxSize: below(3),
    tasks: times(tops, (task) => block({ depth: 0, task })),
  };
}
