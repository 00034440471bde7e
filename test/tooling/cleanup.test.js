// Under the loader cleanup runs whole.
// asyncio-ts: off
import assert from "node:assert/strict";
import { createTask, sleep, timeout, TimeoutError } from "asyncio-ts";
import { cancelled, now, onNode, rejects, virtual } from "../support/harness.js";
import { rewritten } from "./rewritten-test.js";
import { hasUsing, loadRewritten } from "./rewritten.js";

rewritten("a pending cancel is held for the library waits of cleanup", async ({ query, sent }) => {
  const flush = async () => (await sleep(10), await query("flushed"));
  async function* rows() {
    try {
      yield await query("work");
    } finally {
      await flush();
    }
  }
  const resource = { [Symbol.asyncDispose]: async () => await flush() };
  for (const work of [
    async () => {
      try {
        await query("work");
      } finally {
        await flush();
      }
    },
    () => query("work").finally(flush),
    () => query("work").then(() => resource[Symbol.asyncDispose]()),
    async () => {
      for await (const row of rows()) assert.equal(row, "work");
    },
  ]) {
    const started = now();
    const task = createTask(() => work().then(() => sleep(1000)));
    await sleep(5);
    task.cancel();
    await cancelled(task);
    assert.deepEqual(sent.splice(0), ["work", "flushed"]);
    assert.equal(now() - started, 30);
  }
});

virtual(
  "a pending cancel is held while `await using` disposes",
  hasUsing ? onNode : { skip: "it needs `using`" },
  async () => {
    const { default: work } = await loadRewritten(`export default async (resource, busy) => {
    await using held = resource;
    await busy();
  }`);
    let disposed = false;
    const resource = { [Symbol.asyncDispose]: () => sleep(10).then(() => (disposed = true)) };
    const task = createTask(() => work(resource, () => task.cancel()).then(() => sleep(1000)));
    await cancelled(task);
    assert.ok(disposed);
  },
);

rewritten(
  "a cancel that arrives during cleanup stops its library wait",
  async ({ query, sent }) => {
    const body = async () => {
      try {
        await query("work", 1);
      } finally {
        await sleep(10);
        sent.push("slept");
      }
    };
    await rejects(timeout(5, body), TimeoutError);
    assert.deepEqual(sent, ["work"]);
  },
);

rewritten("a finally inside a catch holds the cancel only until its own end", async ({ query }) => {
  const body = async () => {
    try {
      JSON.parse("{");
    } catch {
      try {
        await query("report");
      } finally {
        await sleep(10);
      }
      await sleep(1000);
    }
  };
  const started = now();
  await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
  assert.equal(now() - started, 20);
});

rewritten(
  "a call named like a release runs whole, and the next call does not begin",
  async ({ query, sent }) => {
    const twoSteps = async () => (await query("one"), await query("two"));
    const names = ["release", "close", "end", "destroy", "dispose", "rollback", "unlock"];
    const client = Object.fromEntries(names.map((name) => [name, twoSteps]));
    for (const release of [
      async () => await client.release(),
      async () => await client.end(),
      async () => await client.destroy(),
      async () => client.dispose(),
      async () => await client?.rollback(),
      async () => await client.unlock().catch(() => {}),
      async () => await client?.close().catch(() => {}),
      async () => await Promise.all([client].map((each) => each.close())),
    ]) {
      const next = async () => await query("next");
      const body = () => query("work").then(release).then(next);
      await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
      assert.deepEqual(sent.splice(0), ["work", "one", "two"], String(release));
    }
  },
);

rewritten("a release that throws leaves the checks on", async ({ query, sent }) => {
  const file = { close: () => assert.fail("closed already") };
  const body = async () => {
    await query("work");
    assert.throws(() => file.close());
    await query("next");
  };
  await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
  assert.deepEqual(sent, ["work"]);
});

rewritten(
  "a check does not skip the release in a call's own `.finally`",
  async ({ query, sent }) => {
    const lock = { acquire: () => query("acquired"), release: () => sent.push("released") };
    const work = async () => await query("work");
    for (const body of [
      async () => {
        await lock.acquire();
        return work().finally(() => lock.release());
      },
      async () => {
        await lock.acquire();
        await work().finally(lock.release).then(String);
      },
    ]) {
      await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
      assert.deepEqual(sent.splice(0), ["acquired", "released"]);
    }
  },
);

rewritten(
  "what a then callback was given reaches the call that releases it",
  async ({ query, sent }) => {
    const connect = () => query("connect").then(() => ({ release: () => sent.push("release") }));
    const use = (connection) => Promise.resolve().finally(connection.release);
    await timeout(5, () => connect().then(async (connection) => use(connection)), {
      grace: Infinity,
    });
    assert.deepEqual(sent, ["connect", "release"]);
  },
);
