import assert from "node:assert/strict";
import { runInNewContext } from "node:vm";
import {
  all,
  CancelledError,
  createTask,
  currentSignal,
  currentTask,
  ensureFuture,
  gather,
  outsideTask,
  race,
  sleep,
  taskGroup,
  throwIfCancelled,
  timeout,
  TimeoutError,
  withSignal,
} from "asyncio-ts";
import {
  cancelled,
  collectUntil,
  foreign,
  growthOver,
  now,
  onNode,
  real,
  rejects,
  virtual,
} from "../support/harness.js";

/** A client that reacts to an abort by failing with `outcome`, or by returning it. */
const client = (signal, outcome) =>
  new Promise((resolve, reject) =>
    signal.addEventListener("abort", () => (outcome instanceof Error ? reject : resolve)(outcome)),
  );

const FORMS = {
  withSignal: (outcome) => withSignal((signal) => client(signal, outcome)),
  currentSignal: (outcome) => client(currentSignal(), outcome),
  "an inherited signal": async (outcome) => client(await timeout(1e6, currentSignal), outcome),
};

for (const [form, call] of Object.entries(FORMS)) {
  virtual(`after a heard abort of ${form}, any failure is the cancel, as its cause`, async () => {
    const reset = new Error("socket hang up");
    const error = await rejects(
      timeout(5, () => call(reset)),
      TimeoutError,
    );
    assert.equal(error.cause.cause, reset);

    const task = createTask(() => call(reset));
    await sleep(1);
    task.cancel();
    assert.equal((await cancelled(task)).cause, reset);

    await taskGroup(async (group) => {
      group.createTask(() => call(reset));
      group.createTask(() => sleep(1).then(() => group.cancel()));
      await call(reset);
    });
  });

  virtual(`a timeout whose abort of ${form} was heard never returns success`, async () => {
    const discarded = [];
    const discard = (value) => discarded.push(value);
    await rejects(
      timeout(5, () => call("cut"), { discard }),
      TimeoutError,
    );
    await rejects(
      timeout(5, () => call("off"), { discard, grace: Infinity }),
      TimeoutError,
    );
    await rejects(
      timeout(5, async () => JSON.parse(await call("[1,"))),
      TimeoutError,
    );
    assert.deepEqual(discarded, ["cut", "off"]);
  });
}

virtual("an abort through AbortSignal.any is heard", onNode, async () => {
  const own = new AbortController();
  const body = () => client(AbortSignal.any([currentSignal(), own.signal]), "cut");
  await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
});

virtual("work that never listened still returns its value, or its own failure", async () => {
  const late = (finish) => async () => {
    const signal = currentSignal();
    await outsideTask(() => sleep(10));
    assert.ok(signal.aborted);
    return finish();
  };
  assert.equal(
    await timeout(
      5,
      late(() => "committed"),
      { grace: Infinity },
    ),
    "committed",
  );
  await rejects(
    timeout(
      5,
      late(() => assert.fail("own")),
      { grace: Infinity },
    ),
    /own/,
  );
});

virtual("an error that plainly is an abort counts though unheard, from any realm", async () => {
  class APIUserAbortError extends Error {}
  const otherRealm = runInNewContext('Object.assign(new Error("x"), { name: "AbortError" })');
  for (const error of [new APIUserAbortError("Request was aborted."), otherRealm]) {
    const check = async (signal) => {
      await outsideTask(() => sleep(10));
      if (signal.aborted) throw error;
    };
    await rejects(
      timeout(5, () => withSignal(check)),
      TimeoutError,
    );
    await rejects(
      timeout(5, () => check(currentSignal()), { grace: Infinity }),
      TimeoutError,
    );
    await rejects(
      timeout(5, () => check(currentSignal())),
      TimeoutError,
    );
    await sleep(10);
  }
});

virtual("the signal is aborted with the CancelledError, and cleanup gets a fresh one", async () => {
  let first;
  const body = async () => {
    first = currentSignal();
    try {
      await sleep(10);
    } finally {
      assert.ok(first.reason instanceof CancelledError);
      assert.equal(currentSignal().aborted, false);
    }
  };
  await rejects(timeout(5, body), TimeoutError);
});

virtual("throwIfCancelled throws a pending cancel once", async () => {
  const task = createTask(async () => {
    throwIfCancelled();
    currentTask().cancel();
    assert.ok(currentSignal().aborted);
    assert.throws(throwIfCancelled, CancelledError);
    throwIfCancelled();
    await sleep(1);
    return currentSignal().aborted;
  });
  assert.equal(await task, false);
});

virtual("after uncancel, a failure is a failure again", async () => {
  const task = createTask(async () => {
    currentSignal().addEventListener("abort", () => {});
    await sleep(10).catch(() => currentTask().uncancel());
    throw new RangeError("real");
  });
  await sleep(1);
  task.cancel();
  await rejects(task, RangeError);
});

const PASSES_ON = {
  timeout: () => timeout(100, currentSignal),
  all: async () => (await all([currentSignal]))[0],
  gather: async () => (await gather([currentSignal]))[0],
  race: () => race([currentSignal, sleep(100)]),
  taskGroup: () => taskGroup((group) => group.createTask(currentSignal)),
};
for (const [name, take] of Object.entries(PASSES_ON)) {
  virtual(`a signal taken under ${name} passes to the scope around it`, async () => {
    let signal;
    const body = async () => {
      signal = await take();
      await sleep(200);
      assert.equal(signal.aborted, false);
      await sleep(200);
    };
    await rejects(timeout(300, body), TimeoutError);
    assert.ok(signal.aborted);
  });
}

virtual("a signal taken in no task, or by a task that has ended, never aborts", async () => {
  let signals;
  const body = async () => {
    signals = [outsideTask(currentSignal), await createTask(currentSignal)];
    await sleep(10);
  };
  await rejects(timeout(5, body), TimeoutError);
  assert.deepEqual(
    signals.map(({ aborted }) => aborted),
    [false, false],
  );
});

real("an inherited signal that only its listener needs outlives a collection", async () => {
  let heard = false;
  const task = createTask(async () => {
    await timeout(1e6, () => currentSignal().addEventListener("abort", () => (heard = true)));
    await sleep(Infinity);
  });
  let rounds = 0;
  await collectUntil(() => ++rounds > 3);
  await task.cancelAndWait();
  assert.ok(heard);
});

// asyncio-ts: off
virtual("a body whose abort was heard gets a short moment, and no more", async () => {
  const order = [];
  const unwinding = (ms) => async () => {
    await client(currentSignal(), "cut");
    await outsideTask(() => sleep(ms));
    order.push("unwound");
  };
  await timeout(5, unwinding(10)).catch(() => order.push(now()));
  await timeout(5, unwinding(80)).catch(() => order.push(now()));
  await sleep(40);
  assert.deepEqual(order, ["unwound", 15, 70, "unwound"]);
});

virtual("a body that never listened is left behind at once", async () => {
  const gate = foreign();
  await rejects(
    timeout(5, () => (currentSignal(), gate.promise)),
    TimeoutError,
  );
  assert.equal(now(), 5);
  gate.resolve();
});

real("a long-lived task that takes many signals does not grow", onNode, async () => {
  const careless = () => currentSignal().addEventListener("abort", () => {});
  const growth = await growthOver(20, async () => {
    for (let round = 0; round < 1000; round++) {
      for (let again = 0; again < 50; again++) currentSignal();
      await timeout(1e6, round % 2 === 0 ? currentSignal : careless);
    }
  });
  assert.ok(growth < 1_000_000, `it grew by ${growth} bytes`);
});

virtual("a cancelled Future of withSignal does not end with a cut-off value", async () => {
  const future = ensureFuture(FORMS.withSignal("cut"));
  future.cancel();
  await cancelled(future);
});
