// The test kit on programs whose I/O is mocked, and on those that catch a cancel.
import assert from "node:assert/strict";
import * as aio from "asyncio-ts";
import { cancelEverywhere, explore, runVirtual } from "asyncio-ts/testing";
import { foreign, now, rejects, test } from "../support/harness.js";
import { loadRewritten } from "../tooling/rewritten.js";

const { createTask, currentTask, interruptible, sleep, timeout, TimeoutError } = aio;
const DAY = 86_400_000;

test("with maxRealWait, a timeout around a hang takes no real time, and a mock still answers", async () => {
  const main = async () => {
    assert.equal(await timeout(DAY, () => interruptible(Promise.resolve(1))), 1);
    for (const wrap of [interruptible, (hang) => hang])
      await rejects(
        timeout(DAY, () => wrap(foreign().promise)),
        TimeoutError,
      );
    assert.equal(now(), 2 * DAY);
  };
  await runVirtual(main, { maxRealWait: 0 });
  await explore(main, { maxRealWait: 0, runs: 3 });
});

test("strict fails on a failure that nobody retrieved, and on no other", async () => {
  const lost = new Error("lost");
  const start = () => createTask(() => Promise.reject(lost), { name: "saver" });
  await rejects(
    runVirtual(() => (start(), sleep(1)), { strict: true }),
    {
      message: "Nobody retrieved the failure of task saver: Error: lost",
      cause: lost,
    },
  );
  assert.equal(await runVirtual(() => start().catch(() => "seen"), { strict: true }), "seen");
  await rejects(
    runVirtual(() => {}, { strict: "yes" }),
    /strict must be true or false/,
  );
});

/** Gives `use` a mock of a pool, and fails unless each connection is released exactly once. */
const withPool = (use) => async () => {
  let out = 0;
  const connect = async () => (out++, { query: async () => {}, release: () => out-- });
  try {
    await use(connect);
  } finally {
    await new Promise(setImmediate);
    assert.equal(out, 0, "leak");
  }
};

const PLACES = {
  main: (body) => body(),
  "an awaited task": (body) => createTask(body),
  "nested groups": (body) => PLACES["a group"](() => PLACES["a group"](body)),
  "a group": (body) => aio.taskGroup((group) => void group.createTask(body)),
};

const rewritten = await loadRewritten(`
  export async function leaky(connect) {
    const client = await connect();
    await client.query();
    client.release();
  }
  export async function sound(connect) {
    const client = await connect();
    const rollBack = async () => { await client.query(); await client.query(); };
    try { await client.query(); await client.query(); }
    finally { await rollBack(); client.release(); }
  }
  export async function nested(state) {
    const inner = async () => { await Promise.resolve(state.begun = false); };
    const outer = async () => { state.begun = true; await inner(); };
    await outer();
  }
`);

for (const [place, within] of Object.entries(PLACES)) {
  for (const [name, wait] of Object.entries({
    interruptible: (promise, options) => interruptible(promise, options),
    waitFor: (promise, options) => aio.waitFor(promise, 1000, options),
  })) {
    test(`a leak behind ${name} of a mock that resolves at once is found in ${place}`, async () => {
      const program = (options) =>
        withPool((connect) => within(async () => (await wait(connect(), options)).release()));
      const { point } = await rejects(cancelEverywhere(program()), /outside the library.*leak/s);
      await rejects(cancelEverywhere(program(), { point }), { point });
      await cancelEverywhere(program({ discard: (late) => late.release() }));
    });
  }

  test(`the loader's checks are points in ${place}, but not in cleanup`, async () => {
    const program = (use) => withPool((connect) => within(() => use(connect)));
    const { point } = await rejects(
      cancelEverywhere(program(rewritten.leaky)),
      /at app.js:3.*leak/s,
    );
    await rejects(cancelEverywhere(program(rewritten.leaky), { point }), { point });
    const waits = await cancelEverywhere(program(rewritten.leaky), { loaderChecks: false });
    assert.equal(await cancelEverywhere(program(rewritten.sound)), waits + 3);
  });

  test(`a retry loop that swallows the cancel is found in ${place}`, async () => {
    const program = (onError) => () =>
      within(async () => {
        for (let attempt = 0; attempt < 3; attempt++) {
          try {
            return await sleep(10);
          } catch (error) {
            onError(error);
          }
        }
      });
    await rejects(cancelEverywhere(program(() => {})), /swallowed the cancel and tried again/);
    for (const onError of [aio.rethrowIfCancelled, () => currentTask().uncancel()])
      await cancelEverywhere(program(onError), { strict: true });
  });
}

test("no cancel lands between two checks with no suspension between them", async () => {
  const state = {};
  const main = () => rewritten.nested(state).finally(() => assert.ok(!state.begun));
  assert.equal(await cancelEverywhere(main), 1);
});

test("a task that cleans up and returns fails only under strict", async () => {
  const send = async () => await sleep(1);
  const main = async () => {
    try {
      await aio.uninterruptible(async () => {
        for (let part = 0; part < 3; part++) await send();
      });
      for (let part = 0; part < 3; part++) await send();
    } catch {
      await send();
    }
  };
  await cancelEverywhere(main);
  await rejects(
    cancelEverywhere(main, { strict: true }),
    /task main swallowed the cancel and returned/,
  );
});

test("a task that finishes its work and then throws the cancel passes", () =>
  cancelEverywhere(
    async () => {
      let cancel;
      for (let part = 0; part < 3; part++) await sleep(1).catch((error) => (cancel = error));
      if (cancel) throw cancel;
    },
    { strict: true },
  ));
