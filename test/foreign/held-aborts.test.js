// An uninterruptible holds an abort back. It must still come, and only to the signals it was for.
import assert from "node:assert/strict";
import {
  createTask,
  currentSignal,
  getRunningLoop,
  sleep,
  throwIfCancelled,
  timeout,
  uninterruptible,
} from "asyncio-ts";
import { cancelled, now, virtual } from "../support/harness.js";

/** Records when `signal` aborts. */
function watch(signal) {
  const loop = getRunningLoop();
  const seen = { signal, at: undefined };
  signal.addEventListener("abort", () => (seen.at = loop.time()));
  return seen;
}

async function cancelAt(ms, body) {
  const task = createTask(body);
  await sleep(ms);
  task.cancel();
  await cancelled(task);
}

virtual("cleanup that is uninterruptible too does not hold the abort back again", async () => {
  let old, fresh;
  await cancelAt(10, async () => {
    old = watch(currentSignal());
    try {
      await uninterruptible(() => sleep(30));
      throwIfCancelled();
    } finally {
      await uninterruptible(() => sleep(5));
      fresh = await timeout(100, () => watch(currentSignal()));
      await sleep(100);
    }
  });
  assert.deepEqual([old.at, fresh.at], [30, undefined]);
});

virtual("cleanup beside an uninterruptible neither hastens its abort nor suffers it", async () => {
  let old, own, inherited;
  await cancelAt(10, async () => {
    old = watch(currentSignal());
    try {
      await Promise.all([uninterruptible(() => sleep(30)), sleep(100)]);
    } finally {
      own = watch(currentSignal());
      inherited = await timeout(100, () => watch(currentSignal()));
      assert.equal(currentSignal(), own.signal);
      await sleep(100);
    }
  });
  assert.deepEqual([old.at, own.at, inherited.at], [30, undefined, undefined]);
});

virtual("a timeout that throws the cancel passes its held abort on", async () => {
  let outer, inner;
  await cancelAt(10, async () => {
    outer = watch(currentSignal());
    try {
      await timeout(100, async () => {
        inner = watch(currentSignal());
        await uninterruptible(() => sleep(30));
        throwIfCancelled();
      });
    } finally {
      await sleep(100);
    }
  });
  assert.deepEqual([outer.at, inner.at], [30, 30]);
});

virtual("a second cancel reaches the signals of that cleanup", async () => {
  let own;
  const task = createTask(async () => {
    currentSignal();
    try {
      await Promise.all([uninterruptible(() => sleep(30)), sleep(100)]);
    } finally {
      own = watch(currentSignal());
      await sleep(100);
    }
  });
  for (const ms of [10, 40]) {
    await sleep(ms);
    task.cancel();
  }
  await cancelled(task);
  assert.equal(own.at, 50);
});

virtual("the abort comes when a timeout leaves the uninterruptible behind", async () => {
  let old;
  await cancelAt(10, async () => {
    old = watch(currentSignal());
    try {
      await timeout(20, () => uninterruptible(() => sleep(100)), { grace: 5 });
    } finally {
      await sleep(200);
    }
  });
  assert.equal(old.at, 25);
});

virtual("a branch keeps its cancel when a sibling takes one meanwhile", async () => {
  const steps = [];
  const branch = async () => {
    await uninterruptible(() => sleep(30));
    try {
      await sleep(1000);
      steps.push("went on");
    } finally {
      steps.push(await sleep(5, "cleaned up"));
    }
  };
  await cancelAt(10, async () => {
    const [, sibling] = await Promise.allSettled([timeout(null, branch), sleep(100)]);
    throw sibling.reason;
  });
  assert.deepEqual([steps, now()], [["cleaned up"], 35]);
});
