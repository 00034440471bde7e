import assert from "node:assert/strict";
import { readFile } from "node:fs";
import fc from "fast-check";
import {
  createTask,
  Future,
  gather,
  getRunningLoop,
  Lock,
  Queue,
  race,
  run,
  shield,
  sleep,
  timeout,
  TimeoutError,
  wait,
} from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import {
  cancelled,
  settledHeap,
  notEmulated,
  now,
  real,
  rejects,
  test,
  virtual,
} from "../support/harness.js";

test("timers fire by deadline and then in the order set, whichever are cancelled", () => {
  const timers = fc.array(fc.record({ ms: fc.nat(8), keep: fc.boolean() }), {
    maxLength: 60,
    size: "max",
  });
  const property = fc.asyncProperty(timers, (plan) =>
    runVirtual(async () => {
      const fired = [];
      const handles = plan.map((timer) =>
        getRunningLoop().callLater(timer.ms, () => fired.push(plan.indexOf(timer))),
      );
      for (const [index, { keep }] of plan.entries()) if (!keep) handles[index].cancel();
      await sleep(9);
      const expected = plan.filter(({ keep }) => keep).toSorted((a, b) => a.ms - b.ms);
      assert.deepEqual(
        fired,
        expected.map((timer) => plan.indexOf(timer)),
      );
    }),
  );
  return fc.assert(property, { seed: 1 });
});

real("a real timer never fires early, whatever its length", async () => {
  const long = [2 ** 31 + 1, Infinity].map((ms) => createTask(() => sleep(ms)));
  for (const ms of [0.2, 0.9, 1, 1.1, 2.5, 3]) {
    const start = performance.now();
    await sleep(ms);
    assert.ok(performance.now() - start >= ms);
  }
  assert.ok(long.every((task) => !task.done));
  for (const task of long) await task.cancelAndWait();
});

async function spinOnQueue(until = () => false) {
  const queue = new Queue();
  while (!until()) {
    await queue.put(1);
    await queue.get();
  }
}

real("a timeout stops a loop over an always-ready queue", () =>
  rejects(
    timeout(50, () => spinOnQueue()),
    TimeoutError,
  ),
);

virtual("a timeout stops such a loop under a virtual clock too", async () => {
  await rejects(
    timeout(50, () => spinOnQueue()),
    TimeoutError,
  );
  assert.equal(now(), 50);
});

for (const [name, spin] of Object.entries({
  "an always-ready queue": spinOnQueue,
  "sleep(0)": async (until) => {
    while (!until()) await sleep(0);
  },
  "sleep(0) and nextTick": async (until) => {
    while (!until()) await sleep(0).then(() => new Promise((resolve) => process.nextTick(resolve)));
  },
})) {
  real(`Node's timers and I/O run beside a loop over ${name}`, async () => {
    const ran = new Set();
    setTimeout(() => ran.add("timer"), 1);
    readFile(import.meta.filename, () => ran.add("file"));
    await spin(() => ran.size === 2);
    assert.equal(ran.size, 2);
  });
}

test("under a virtual clock, busy tasks take turns at the same points every time", async () => {
  const switches = () =>
    runVirtual(async () => {
      let text = "";
      const busy = (letter) => () => {
        let left = 3000;
        return spinOnQueue(() => ((text += letter), left-- === 0));
      };
      await gather([busy("a"), busy("b")]);
      return text;
    });
  const first = await switches();
  assert.match(first, /ab+a/);
  assert.equal(await switches(), first);
});

test("a module-level lock serves several loops", async () => {
  const lock = new Lock();
  let inside = 0;
  const main = async () => {
    for (let round = 0; round < 20; round++) {
      await lock.hold(async () => assert.equal(await sleep(0, ++inside), inside--));
    }
    return getRunningLoop();
  };
  assert.equal(new Set(await Promise.all([run(main), run(main), main()])).size, 3);
});

virtual("cancelling a chain of 10,000 tasks overflows no stack", async () => {
  let task = createTask(() => sleep(1000));
  const innermost = task;
  for (let link = 0; link < 10_000; link++) {
    const inner = task;
    task = createTask(async () => await (link % 2 === 0 ? inner : gather([inner])));
  }
  await sleep(1);
  task.cancel();
  await cancelled(task);
  assert.deepEqual([innermost.cancelled, now()], [true, 1]);
});

virtual(
  "a million short waits under one task leave the heap flat",
  notEmulated("too many rounds"),
  async () => {
    const longLived = new Future();
    const round = async (count) => {
      for (let step = 0; step < count; step++) {
        await sleep(0);
        if (step % 100 !== 0) continue;
        await timeout(1000, () => race([shield(longLived), sleep(0)]));
        await wait([longLived], { timeout: 0 });
      }
    };
    await round(20_000);
    const before = await settledHeap();
    await round(1_000_000);
    assert.ok((await settledHeap()) - before < 1_000_000);
  },
);
