// Under the loader a cancel stands, and no call begins after it.
// asyncio-ts: off
import assert from "node:assert/strict";
import { all, createTask, getRunningLoop, sleep, timeout, TimeoutError } from "asyncio-ts";
import { cancelled, now, rejects } from "../support/harness.js";
import { rewritten } from "./rewritten-test.js";

rewritten("a swallowed cancel is thrown by every later check", async ({ query, sent }) => {
  const write = async () => await query("write");
  const task = createTask(async () => {
    await sleep(10).catch(() => {});
    sent.push(...(await Promise.allSettled([write(), write()])));
  });
  await sleep(1);
  task.cancel();
  await cancelled(task);
  assert.deepEqual(sent, []);
});

rewritten("a cancel stands no longer than its scope", async ({ query }) => {
  await rejects(
    timeout(5, () => sleep(10).catch(() => {})),
    TimeoutError,
  );
  assert.equal(await query("after"), "after");
});

rewritten("a timeout whose cancel was swallowed never returns success", async () => {
  const swallow = () => sleep(10).catch(() => "partial");
  for (const body of [swallow, () => all([swallow, swallow])]) {
    await rejects(timeout(5, body), TimeoutError);
  }
});

rewritten(
  "a timeout leaves a package that swallows its cancel again and again",
  async ({ query, sent }) => {
    const tool = async () => await query("tool", 1);
    const pause = () => new Promise((resolve) => getRunningLoop().callLater(100, resolve));
    const agent = (steps) =>
      steps === 0
        ? "done"
        : pause()
            .then(tool)
            .catch(() => {})
            .then(() => agent(steps - 1));
    const started = now();
    const error = await timeout(1, () =>
      sleep(5)
        .catch(() => {})
        .then(() => agent(10)),
    ).catch((failure) => failure);
    assert.ok(error instanceof TimeoutError);
    assert.equal(error.stopped, false);
    assert.ok(now() - started < 200, `left after ${now() - started} ms`);
    await sleep(2000);
    assert.deepEqual(sent, []);
  },
);

rewritten(
  "a call does not begin after a cancel that came during its arguments",
  async ({ query, sent }) => {
    const strict = new Proxy(
      {},
      { get: (_, key) => (key === "then" ? undefined : assert.fail(key)) },
    );
    const insert = (row) => query(`insert ${row.hash}`);
    for (const body of [
      async () => await insert({ hash: await query("hash") }),
      async () => insert({ hash: await query("hash") }),
      async () => insert(await query("hash").then(() => strict)),
      async () => await insert({ id: await 1, hash: await query("hash") }),
      // oxlint-disable-next-line unicorn/no-await-in-promise-methods
      async () => await Promise.all([insert({ hash: await query("hash") }), query("other")]),
    ]) {
      await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
      assert.deepEqual(sent.splice(0), ["hash"]);
    }
  },
);

rewritten("a call that is handed something to release still begins", async ({ query, sent }) => {
  const connection = { release: () => sent.push("released") };
  const later = (value, ms = 10) => query("connect", ms).then(() => value);
  const use = () => Promise.resolve(connection.release());
  for (const body of [
    async () => await use(await later(connection)),
    async () => await use(await later(connection.release)),
    async () => await use(await later([connection])),
    async () => await use(await later({ connection })),
    async () => await use(await later(connection, 1), await later("text")),
    async () => await use(await later(connection), await later("text")),
    async () => use(await later(connection), await later(await later("text"))),
    async () => {
      const own = await later(connection);
      return use(own);
    },
    async () => {
      const own = await later(connection);
      try {
        return use(own);
      } catch (error) {
        throw new Error("could not use it", { cause: error });
      }
    },
  ]) {
    await timeout(5, body, { grace: Infinity }).catch(() => {});
    assert.equal(sent.splice(0).at(-1), "released", String(body));
  }
});

rewritten(
  "a connection among a call's arguments excuses no other call",
  async ({ query, sent }) => {
    const connect = () => query("connect").then(() => ({ release() {} }));
    const use = (connection) => Promise.resolve(connection.release());
    const body = async (hashed = false) => {
      await use(await connect(), hashed && (await query("hash")));
      await query("COMMIT");
    };
    await rejects(
      timeout(5, () => body(), { grace: Infinity }),
      TimeoutError,
    );
    assert.deepEqual(sent, ["connect"]);
  },
);

rewritten("a check after an argument leaves no earlier call unawaited", async ({ query }) => {
  const failing = () => query("first", 20).then(() => Promise.reject(new RangeError("late")));
  // oxlint-disable-next-line unicorn/no-await-in-promise-methods
  const body = async () => await Promise.all([failing(), query(await query("argument"))]);
  await rejects(timeout(5, body, { grace: Infinity }), RangeError);
});

rewritten("a lazy builder is not started after a cancel", async ({ query, sent }) => {
  // oxlint-disable-next-line unicorn/no-thenable
  const build = () => ({ then: (resolve) => query("lazy").then(resolve) });
  for (const body of [
    async (builder) => (await query("first"), await builder),
    async (builder) => (await query("first"), await { builder }.builder),
    async (builder) => (await query("first"), builder),
  ]) {
    await rejects(
      timeout(5, () => body(build()), { grace: Infinity }),
      TimeoutError,
    );
    assert.deepEqual(sent.splice(0), ["first"]);
  }
});

rewritten("a returned call does not begin after a cancel", async ({ query, sent }) => {
  const commit = async () => query("COMMIT");
  for (const body of [
    async () => {
      await query("first");
      return query("COMMIT");
    },
    () => query("first").then(commit),
  ]) {
    await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
    assert.deepEqual(sent.splice(0), ["first"]);
  }
});

rewritten("a returned call that only shapes a result does not lose it", async ({ query }) => {
  const shape = (row) => ({ row });
  const load = async () => shape(await query("row"));
  await timeout(50, load);
  assert.deepEqual(await timeout(5, load, { grace: Infinity }), { row: "row" });
});

rewritten("a finally that only logs turns no check off", async ({ query, sent }) => {
  const logger = { info: () => {} };
  const body = async () => {
    const row = await query("INSERT");
    await query("COMMIT");
    try {
      await query("notify");
    } finally {
      logger.info("done", row);
    }
  };
  await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
  assert.deepEqual(sent, ["INSERT"]);
});
