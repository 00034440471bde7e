import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { build } from "esbuild";
import { notEmulated, onNode, test } from "../support/harness.js";
import { BUILT_IN, COMPATIBILITY, withWorkerd } from "./workerd.js";

const options = { ...onNode, ...notEmulated("workerd is a native program") };

/** With the settings of Wrangler, and no plugin. */
async function bundle(input) {
  const { outputFiles, warnings } = await build({
    ...input,
    bundle: true,
    write: false,
    format: "esm",
    conditions: ["workerd", "worker", "browser"],
    external: BUILT_IN,
  });
  assert.deepEqual(warnings, []);
  return { "main.js": outputFiles[0].text };
}

const SETTINGS = {
  oldest: COMPATIBILITY,
  recent: { date: "2026-06-01", flags: ["nodejs_compat"] },
};

function inWorkerd(name, body) {
  for (const [age, settings] of Object.entries(SETTINGS)) {
    test(`${name} (${age} settings)`, options, async () => {
      const modules = await bundle({ entryPoints: [`${import.meta.dirname}/workers/requests.js`] });
      await withWorkerd(
        modules,
        async ({ ask, log }) => (await body(ask), assert.equal(log(), "")),
        settings,
      );
    });
  }
}

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, id) => make(id)));

async function arrivalOf(count, ask) {
  const patience = AbortSignal.timeout(10_000);
  while ((await ask("/seen")).arrived < count) patience.throwIfAborted();
}

async function withServer(handler, body) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  try {
    await body(`http://127.0.0.1:${server.address().port}/`, server);
  } finally {
    server.closeAllConnections();
    await once(server.close(), "close");
  }
}

inWorkerd("concurrent requests keep their own timers, timeouts, values and tasks", async (ask) => {
  await times(30, async (id) => {
    const outcome = id % 2 === 1 ? "TimeoutError" : "slept";
    assert.deepEqual(await ask(`/own?id=${id}`), [outcome, `${id}`, `${id}`, `${id}`]);
    assert.deepEqual(await ask(`/tree?id=${id}`), ["main", `child-${id}`]);
  });
});

inWorkerd("taskHandler makes each request a task, on a loop of its own", (ask) =>
  times(20, async (id) => assert.deepEqual(await ask(`/task/${id}`), [`GET /task/${id}`])),
);

inWorkerd("requests share a Lock, a Semaphore and a RateLimiter", async (ask) => {
  await times(20, (id) => ask(id % 2 === 0 ? "/lock" : "/lockInRun"));
  assert.equal((await ask("/seen")).most, 1);
  await times(20, () => ask("/semaphore"));
  assert.equal((await ask("/seen")).most, 2);
  const start = performance.now();
  await times(10, () => ask("/limiter"));
  assert.ok(performance.now() - start >= 190);
});

inWorkerd("a request that times out on a shared Lock leaves it whole", async (ask) => {
  const holder = ask("/holdLock");
  await arrivalOf(1, ask);
  assert.equal(await ask("/tryLock"), "TimeoutError");
  await Promise.all([ask("/go"), holder]);
  assert.equal(await ask("/tryLock"), "got it");
});

inWorkerd(
  "clients that leave while they hold or await a Lock do not take it along",
  async (ask) => {
    const leaving = new AbortController();
    const holder = assert.rejects(ask("/holdLock", leaving.signal));
    await arrivalOf(1, ask);
    const waiter = assert.rejects(ask("/holdLock", leaving.signal));
    await arrivalOf(2, ask);
    leaving.abort();
    await Promise.all([holder, waiter]);
    // Nothing tells when workerd has noticed. It must also outlast the first timer that the loop holds.
    await delay(1300);
    await ask("/go");
    await ask("/lock", AbortSignal.timeout(10_000));
  },
);

inWorkerd("a task that outlives its response still releases its Lock", async (ask) => {
  await ask("/holdAfterResponse");
  await arrivalOf(1, ask);
  assert.equal(await ask("/tryLock"), "TimeoutError");
  await ask("/go");
  await ask("/lock", AbortSignal.timeout(10_000));
});

inWorkerd("a request with no timer or I/O of its own waits for another", async (ask) => {
  const getter = ask("/get");
  await arrivalOf(1, ask);
  // Longer than the timer that the loop holds, which it must then renew.
  await delay(1300);
  await ask("/put?id=7");
  assert.equal(await getter, "7");
});

inWorkerd("fetch gives a body, and is done with it once it is read", (ask) =>
  withServer(
    (_, response) => response.end("[1]"),
    async (url) => {
      assert.deepEqual(await ask(`/fetch?url=${url}`), [1]);
      assert.equal(await ask(`/failAfterBody?url=${url}`), "RangeError");
    },
  ),
);

for (const [moment, handler] of Object.entries({
  "before the headers": () => {},
  "in the body": (_, response) => response.write("a part"),
})) {
  inWorkerd(`a cancel of fetch ${moment} closes the connection`, (ask) =>
    withServer(handler, async (url, server) => {
      const asking = ask(`/fetchUntilGo?url=${url}`);
      const [, response] = await once(server, "request");
      const closed = once(response, "close");
      await ask("/go");
      assert.equal(await asking, "cancelled");
      await closed;
    }),
  );
}

test("a compatibility date that is too old is refused at the start", options, async () => {
  const modules = await bundle({ entryPoints: [`${import.meta.dirname}/workers/requests.js`] });
  await assert.rejects(
    withWorkerd(modules, assert.fail, { ...COMPATIBILITY, date: "2025-06-15" }),
    /Set compatibility_date to 2025-06-16 or later/,
  );
});

test("the plugin's checks refuse to run, since cleanup could not be marked", options, async () => {
  const contents = `import { loaderChecks } from "asyncio-ts/checks"; loaderChecks(); export default {};`;
  const modules = await bundle({ stdin: { contents, resolveDir: import.meta.dirname } });
  await assert.rejects(
    withWorkerd(modules, assert.fail),
    /cannot run in workerd.*\n.*Leave the plugin out/,
  );
});
