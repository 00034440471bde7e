// Under the loader one caller's cancel never reaches another.
// asyncio-ts: off
import assert from "node:assert/strict";
import { getRunningLoop, timeout, TimeoutError } from "asyncio-ts";
import { onNode, rejects, test } from "../support/harness.js";
import { rewritten } from "./rewritten-test.js";
import { loadRewritten, rewrite } from "./rewritten.js";

rewritten("a stored promise outlives the cancel of the caller that made it", async ({ query }) => {
  const init = async () => (await query("connect"), await query("ready"));
  const parseConfig = init;
  const flights = new Map();
  const state = {};
  class Service {
    ready = init();
  }
  let ready;
  for (const get of [
    () => (ready ??= init()),
    () => (state.config ||= parseConfig()),
    () => (state.service ??= { instance: new Service() }).instance.ready,
    () => (state.chained ??= state.absent?.start() ?? init().then(String)),
    () => {
      if (!flights.has("a")) flights.set("a", init());
      return flights.get("a");
    },
    () => {
      if (flights.has("b")) return flights.get("b");
      const flight = init();
      flights.set("b", flight);
      return flight;
    },
  ]) {
    const impatient = rejects(timeout(5, get), TimeoutError);
    assert.equal(await timeout(100, get), "ready", String(get));
    await impatient;
  }
});

rewritten(
  "a promise that stays in its function is cancelled, as is what follows a stored one",
  async ({ query, sent }) => {
    const steps = async (name) => (await query(`${name} 1`), await query(`${name} 2`));
    const state = {};
    const body = async () => {
      state.shared = steps("shared");
      const own = [];
      own.push(steps("own"));
      await Promise.all(own);
    };
    await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
    await state.shared;
    assert.deepEqual(sent, ["shared 1", "own 1", "shared 2"]);
  },
);

test("a file with no async code of its own still marks what it stores or releases", onNode, () => {
  assert.ok(
    rewrite("let ready; export function get() { if (!ready) ready = init(); return ready; }"),
  );
  assert.ok(rewrite("export const stop = (pool) => pool.end();"));
  assert.equal(rewrite("export function get() { const ready = init(); return ready; }"), undefined);
});

rewritten(
  "a constructor's callback is cancelled only by the scope that it was made in",
  async ({ query, sent }) => {
    class DataLoader {
      constructor(batch) {
        this.load = batch.fetchMethod ?? batch;
      }
    }
    const steps = async () => (await query("one"), await query("two"));
    for (const make of [
      () => new DataLoader(async () => await steps()),
      () => new DataLoader(steps),
      () => new DataLoader({ fetchMethod: () => steps() }),
    ]) {
      assert.equal(await timeout(5, make().load, { grace: Infinity }), "two");
      await rejects(
        timeout(5, () => make().load(), { grace: Infinity }),
        TimeoutError,
      );
      assert.deepEqual(sent.splice(0), ["one", "two", "one"]);
    }
  },
);

rewritten(
  "a constructor gets a class, a callable client or a function that names itself as it is",
  async () => {
    class Cache {
      constructor(given) {
        this.given = given;
      }
    }
    const client = Object.assign(() => {}, { get: () => {} });
    assert.equal(new Cache(Cache).given, Cache);
    assert.equal(new Cache({ client }).given.client, client);
    const { given } = new Cache(function listener(remove) {
      return remove(listener);
    });
    assert.ok(given((removed) => removed === given));
  },
);

rewritten("an async callback inside new Promise settles it despite a cancel", async ({ query }) => {
  const steps = async () => (await query("one"), await query("two"));
  for (const body of [
    // oxlint-disable-next-line no-async-promise-executor
    () => new Promise(async (resolve) => resolve(await steps())),
    () =>
      new Promise((resolve) =>
        getRunningLoop().callLater(1, () => void (async () => resolve(await steps()))()),
      ),
  ]) {
    assert.equal(await timeout(5, body, { grace: Infinity }), "two");
  }
});

rewritten("hooks for a commit or a connection run whole, and can be removed", async ({ query }) => {
  const hooks = new Set();
  const add = (...args) => hooks.add(args.at(-1));
  const database = {
    afterCommit: add,
    beforeConnect: add,
    addHook: add,
    removeHook: (_, hook) => hooks.delete(hook),
  };
  const steps = async () => (await query("one"), await query("two"));
  database.afterCommit(async () => await steps());
  database.beforeConnect(() => steps());
  database.addHook("beforeConnect", steps);
  assert.equal(hooks.size, 3);
  for (const hook of hooks) assert.equal(await timeout(5, hook, { grace: Infinity }), "two");
  assert.ok(database.removeHook("beforeConnect", steps));
});

test("an async callback inside new Promise may declare a name twice", onNode, async () => {
  const { default: value } =
    await loadRewritten(`export default await new Promise(async (resolve) => {
    var pick;
    function pick() { return 1; }
    function pick() { return 2; }
    resolve(await pick());
  });`);
  assert.equal(value, 2);
});

rewritten("a function that was given to a constructor can itself be constructed", async () => {
  class Factory {
    constructor(Made) {
      this.made = new Made();
    }
  }
  const { made } = new Factory(function () {
    this.direct = Object.is(new.target, this.constructor);
  });
  assert.ok(made.direct);
});

rewritten("a stored array of promises is shared work too", async ({ query }) => {
  const state = {};
  const load = async (id) => (await query("connect"), await query(id));
  const first = () => Promise.all((state.all = ["a", "b"].map(load)));
  await rejects(timeout(5, first), TimeoutError);
  assert.deepEqual(await Promise.all(state.all), ["a", "b"]);
});

test("Prisma's generated client is left alone", () => {
  const code = "export const run = async () => await f()";
  assert.match(rewrite(code).code, /\.check\(/);
  assert.equal(
    rewrite(`\n/* !!! This is code generated by Prisma. Do not edit directly. !!! */\n${code}`),
    undefined,
  );
});
