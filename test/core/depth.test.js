import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { bulk, cancelled, foreign, real } from "../support/harness.js";

const DEPTH = bulk(20_000, 2000);

const NESTINGS = {
  timeout: (inner) => aio.timeout(1e6, inner),
  taskGroup: (inner) => aio.taskGroup(inner),
  retry: (inner) => aio.retry(inner),
  all: (inner) => aio.all([inner]),
  currentSignal: (inner) => aio.timeout(1e6, () => (aio.currentSignal(), inner())),
};

for (const [name, nest] of Object.entries(NESTINGS)) {
  real(`a cancel unwinds ${name} nested ${DEPTH} deep`, async () => {
    const bottom = new aio.Event();
    const descend = async (depth) => {
      await aio.sleep(0);
      if (depth > 0) return nest(() => descend(depth - 1));
      bottom.set();
      await aio.sleep(Infinity);
    };
    const task = aio.createTask(() => descend(DEPTH));
    await bottom.wait();
    assert.match(aio.formatTaskTree(), /sleep\(Infinity\)|more below/);
    task.cancel();
    await cancelled(task);
  });
}

real("a cancel of deep scopes around a foreign promise waits for it", async () => {
  const [bottom, gate] = [new aio.Event(), foreign()];
  const descend = async (depth) => {
    await aio.sleep(0);
    return depth > 0 ? aio.timeout(1e6, () => descend(depth - 1)) : (bottom.set(), gate.promise);
  };
  const task = aio.createTask(() => descend(DEPTH));
  await bottom.wait();
  task.cancel();
  await aio.sleep(0);
  gate.resolve();
  await cancelled(task);
});

const WRAPPINGS = {
  gather: (future) => aio.gather([future]),
  "then()": (future) => future.then(String),
  shield: aio.shield,
};

for (const [name, wrap] of Object.entries(WRAPPINGS)) {
  real(`a future wrapped ${DEPTH} times by ${name} can be shown and cancelled`, async () => {
    const first = new aio.Future();
    let last = first;
    for (let depth = 0; depth < DEPTH; depth++) last = wrap(last);
    const task = aio.createTask(() => last);
    await aio.sleep(0);
    assert.match(aio.formatTaskTree(), /waits for/);
    task.cancel();
    await cancelled(task);
    assert.equal(first.cancelled, name !== "shield");
  });
}
