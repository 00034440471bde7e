import assert from "node:assert/strict";
import {
  captureTaskTree,
  createTask,
  Event,
  formatTaskTree,
  gather,
  Lock,
  Queue,
  sleep,
  taskGroup,
  timeout,
} from "asyncio-ts";
import { foreign, posix, real, test, virtual } from "../support/harness.js";
import { connected } from "../support/network.js";
import { program } from "../support/programs.js";

virtual("the tree gives names, parents, timeouts and waits in plain words", () =>
  taskGroup(async (group) => {
    const [lock, gate] = [new Lock(), foreign()];
    group.createTask(() => lock.hold(() => new Queue().get()), { name: "holder" });
    group.createTask(() => timeout(5000, () => lock.acquire()), { name: "waiter" });
    group.createTask(
      () => Promise.all([sleep(9000), createTask(() => new Event().wait(), { name: "inner" })]),
      { name: "both" },
    );
    await sleep(1500);
    group.createTask(() => gate.promise, { name: "foreign", eager: true });
    assert.equal(
      formatTaskTree(),
      `main: running
├─ holder: waits for an item from a Queue (1.5 s)
├─ waiter: waits for Lock held by holder (1.5 s) [in timeout(5000), 3500 ms left]
├─ both
│  ├─ waits for sleep(9000) (1.5 s)
│  ├─ waits for task inner (1.5 s)
│  └─ inner: waits for Event (1.5 s)
└─ foreign: waits for a promise outside the library`,
    );
    const { tasks } = structuredClone(captureTaskTree());
    assert.deepEqual(
      [tasks[2].parent, tasks[2].waits[0].duration, tasks[2].waits[0].scopes],
      [tasks[0].id, 1500, ["timeout(5000), 3500 ms left"]],
    );
    gate.resolve();
    group.cancel();
  }),
);

real("a read names its peer", async () => {
  const [[reader, writer]] = await connected();
  const task = createTask(() => reader.readLine(), { eager: true });
  assert.match(
    formatTaskTree(),
    new RegExp(`waits for readLine from 127.0.0.1:${writer.getExtraInfo("peername").port} `),
  );
  await task.cancelAndWait();
});

virtual("thousands of like tasks fold into a count, and a deep chain is cut short", async () => {
  const nest = (depth) => (depth === 0 ? sleep(1000) : createTask(() => nest(depth - 1)));
  const all = gather([
    ...Array.from({ length: 5000 }, (_, index) => () => sleep(1000 + index)),
    () => nest(10_000),
  ]);
  await sleep(1);
  const text = formatTaskTree();
  assert.match(text, /├─ 5,000 like Task-\d+: waits for sleep\(1000\).*and 9981 more below/s);
  assert.ok(text.split("\n").length < 30);
  await all;
});

virtual("only the tasks on a cycle are marked", async () => {
  const lock = new Lock();
  const tasks = {
    a: createTask(() => lock.hold(() => gather([tasks.b])), { name: "a" }),
    b: createTask(() => lock.acquire(), { name: "b" }),
    c: createTask(() => lock.acquire(), { name: "c" }),
  };
  await sleep(1);
  assert.deepEqual(
    captureTaskTree()
      .tasks.filter((task) => task.inCycle)
      .map((task) => task.name),
    ["a", "b"],
  );
  for (const task of [tasks.c, tasks.a]) await task.cancelAndWait();
});

test(
  "dumpOn prints the tree of a live process, which goes on",
  posix("it sends signals"),
  async () => {
    const { child, printed, ended } = program(
      `await aio.run(() => (console.log("ready"), aio.sleep(Infinity)), { dumpOn: "SIGUSR2" });`,
    );
    await printed(/ready/);
    child.kill("SIGUSR2");
    await printed(/^main: waits for sleep\(Infinity\)/);
    child.kill("SIGTERM");
    assert.equal((await ended).signal, "SIGTERM");
  },
);

virtual(
  "a branch that waits for a lock which its own task will release is in no cycle",
  async () => {
    const lock = new Lock();
    const inCycle = async (body) => {
      const task = createTask(body);
      await sleep(1);
      const { tasks } = captureTaskTree();
      await task.cancelAndWait();
      return tasks.at(-1).inCycle;
    };
    const use = () => lock.hold(() => sleep(5));
    assert.deepEqual(
      [await inCycle(() => Promise.all([use(), use()])), await inCycle(() => lock.hold(use))],
      [false, true],
    );
  },
);
