// Each test's body is sent as text through the transform, so it can use only what rewritten-test.js gives it.
// asyncio-ts: off
import assert from "node:assert/strict";
import {
  all,
  assertLoader,
  createTask,
  currentSignal,
  currentTask,
  formatTaskTree,
  sleep,
  timeout,
  TimeoutError,
  uninterruptible,
} from "asyncio-ts";
import { cancelled, now, onNode, rejects, test } from "../support/harness.js";
import { start } from "../support/programs.js";
import { rewritten } from "./rewritten-test.js";
import { loadRewritten, rewrite, save } from "./rewritten.js";

rewritten("a transaction that times out rolls back, whenever that is", async ({ query, sent }) => {
  const send = async (text) => await query(text);
  async function transaction() {
    const connection = await send("connect");
    await send("BEGIN");
    try {
      await send("INSERT");
      await send("COMMIT");
    } catch (error) {
      await send("ROLLBACK");
      throw error;
    } finally {
      await send(`release ${connection}`);
    }
  }
  for (const [ms, middle] of [
    [5, ""],
    [15, ""],
    [25, "INSERT,"],
  ]) {
    await rejects(timeout(ms, transaction, { grace: Infinity }), TimeoutError);
    assert.equal(sent.splice(0).join(), `connect,BEGIN,${middle}ROLLBACK,release connect`);
  }
});

rewritten(
  "a try that releases nothing does not turn earlier checks off",
  async ({ query, sent }) => {
    const body = async () => {
      const user = await query("load");
      await query(`save ${user}`);
      try {
        JSON.parse("{");
      } catch {
        sent.push("ignored");
      }
    };
    await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
    assert.deepEqual(sent, ["load"]);
  },
);

rewritten("a catch that takes everything runs, and the cancel goes on", async ({ query, sent }) => {
  for (const wait of [sleep, (ms) => query("poll", ms)]) {
    const task = createTask(async () => {
      for (;;) {
        try {
          await wait(10);
          await wait(10);
        } catch {
          await query("logged");
          continue;
        }
      }
    });
    await sleep(5);
    await task.cancelAndWait();
  }
  assert.deepEqual(sent, ["logged", "poll", "logged"]);
});

rewritten("uncancel, or another error, stops the cancel", async ({ query }) => {
  const handle = async (handler) => {
    const task = createTask(async () => {
      try {
        try {
          await query("first");
          await query("never");
        } catch {
          handler();
        }
      } catch (error) {
        assert.equal(error.message, "other");
      }
      return await query("went on");
    });
    await sleep(1);
    task.cancel();
    return await task;
  };
  assert.equal(await handle(() => currentTask().uncancel()), "went on");
  assert.equal(await handle(() => assert.fail("other")), "went on");
});

rewritten(
  "the cancel of an awaited child, and an inner timeout, can be caught",
  async ({ query }) => {
    const child = createTask(() => sleep(10));
    child.cancel();
    let caught = 0;
    for (const work of [() => child, () => timeout(1, async () => await sleep(5))]) {
      try {
        await work();
      } catch {
        caught++;
      }
    }
    assert.deepEqual([caught, await query("went on")], [2, "went on"]);
  },
);

rewritten(
  "an error that the cancel caused goes on as the cancel, and cleanup can wait",
  async ({ sent }) => {
    const disguises = [
      () => sleep(10).catch((cause) => Promise.reject(new Error("wrapped", { cause }))),
      () =>
        new Promise((_, reject) =>
          currentSignal().addEventListener("abort", () => reject(new Error("reset"))),
        ),
    ];
    for (const call of disguises) {
      const body = async () => {
        try {
          await call();
        } catch ({ message }) {
          sent.push(await sleep(1, message));
        }
        return "swallowed";
      };
      await rejects(timeout(5, body), TimeoutError);
    }
    assert.deepEqual(sent, ["wrapped", "reset"]);
  },
);

rewritten(
  "a library wait inside cleanup gets no cancel that was pending before",
  async ({ query, sent }) => {
    const tidy = async () => {
      try {
        await sleep(1);
      } catch {
        await query("ignored");
      }
      await query("tidied");
    };
    const body = async () => {
      try {
        await query("work");
      } finally {
        await tidy();
      }
    };
    await timeout(5, body, { grace: Infinity });
    assert.deepEqual(sent, ["work", "tidied"]);
  },
);

rewritten(
  "every branch of a Promise.all stops, though one took the cancel",
  async ({ query, sent }) => {
    const branch = async (ms) => {
      try {
        await query("INSERT", ms);
        await query("COMMIT");
      } finally {
        await (async () => (await query("ROLLBACK"), await query("release")))();
      }
    };
    for (const first of [() => branch(6), () => sleep(100)]) {
      await rejects(
        timeout(5, () => Promise.all([first(), branch(8), branch(50)])),
        TimeoutError,
      );
      await sleep(100);
      assert.ok(!sent.includes("COMMIT"));
    }
    assert.equal(sent.filter((text) => text === "release").length, 5);
  },
);

rewritten(
  "one branch's cleanup does not turn off the checks of its caller",
  async ({ query, sent }) => {
    const tidy = async () => {
      try {
        assert.fail();
      } catch {
        for await (const step of [1]) await query(`tidy ${step}`, 50);
      }
    };
    const body = async () => {
      const tidying = tidy();
      await query("INSERT");
      await query("COMMIT");
      await tidying;
    };
    await rejects(timeout(5, body, { grace: Infinity }), TimeoutError);
    await sleep(50);
    assert.deepEqual(sent, ["INSERT", "tidy 1"]);
  },
);

rewritten(
  "a timeout or task that begins in cleanup has checks of its own",
  async ({ query, sent }) => {
    const twoSteps = async () => (await query("one"), await query("two"));
    try {
      assert.fail();
    } catch {
      await rejects(timeout(5, twoSteps, { grace: Infinity }), TimeoutError);
      await rejects(
        timeout(5, () => all([twoSteps])),
        TimeoutError,
      );
    }
    assert.deepEqual(sent, ["one", "one"]);
  },
);

rewritten(
  "handlers of promises, dispose methods and uninterruptible run whole",
  async ({ query, sent }) => {
    const tidy = async () => (await query("tidy"), await query("tidied"));
    const resource = {
      async [Symbol.asyncDispose]() {
        await tidy();
      },
    };
    const forms = [
      () => query("work").finally(tidy),
      () => Promise.reject(new Error()).catch(tidy),
      () => Promise.reject(new Error()).then(undefined, tidy),
      () => resource[Symbol.asyncDispose](),
      () => uninterruptible(tidy),
    ];
    for (const form of forms) await timeout(5, form, { grace: Infinity });
    assert.equal(sent.filter((text) => text === "tidied").length, forms.length);
  },
);

rewritten("for await stops between steps, and closes its source", async ({ query, sent }) => {
  const source = {
    [Symbol.asyncIterator]: () => ({
      next: () => query("next").then((value) => ({ value })),
      return: () => query("close").then(() => ({ done: true })),
    }),
  };
  const body = async () => {
    for await (const item of source) if (item) continue;
  };
  await rejects(timeout(15, body, { grace: Infinity }), TimeoutError);
  assert.deepEqual([sent, now()], [["next", "next", "close"], 30]);
});

rewritten("work that has started is awaited", async ({ query }) => {
  const body = async () => {
    const [p, q, r] = [query("p"), query("q", 20), [query("r", 30)]];
    return [await p, await Promise.all([p, q]), await Promise.allSettled(r).then(() => "r")].join();
  };
  assert.equal(await timeout(5, body, { grace: Infinity }), "p,p,q,r");
});

rewritten("a promise that a check leaves unawaited raises nothing", async ({ query, reports }) => {
  const twoSteps = async () => (await query("one", 20), await query("two"));
  const task = createTask(async () => {
    const stopped = twoSteps();
    const failing = [query("one", 20).then(() => assert.fail("real"))];
    await query("work");
    await query("never");
    await Promise.all([stopped, ...failing]);
  });
  await sleep(1);
  task.cancel();
  await cancelled(task);
  await sleep(50);
  assert.equal(reports.pop().exception.message, "real");
});

rewritten("the task tree says where a task sits in a foreign promise", async ({ query }) => {
  const task = createTask(async () => await query("slow"), { name: "saver" });
  await sleep(1);
  assert.match(formatTaskTree(), /saver: waits for a promise outside the library at app.js:5:\d+/);
  await task;
});

const runFile = (code) => start(process.execPath, [save(rewrite(code).code)]).ended;

test(
  "a cancel that nobody awaits ends no process, and another failure still does",
  onNode,
  async () => {
    const { stdout, stderr, code } = await runFile(`import { sleep, timeout } from "asyncio-ts";
    const audit = async () => { await sleep(1000) };
    await timeout(1, async () => { void audit(); await sleep(1000) }).catch(() => {});
    await sleep(5);
    console.log("alive");
    Promise.reject(new Error("real"));
    await sleep(10_000);`);
    assert.deepEqual([stdout, code], ["alive\n", 1]);
    assert.match(stderr, /Error: real/);
  },
);

test("a bare fetch becomes ours, except in cleanup, shadowed or passed on", onNode, async () => {
  const { stdout } = await runFile(`import { timeout } from "asyncio-ts";
    globalThis.fetch = async (name, init) => (console.log(name, init?.signal !== undefined), new Response());
    const pass = (send) => send("passed", {});
    const tidy = () => fetch("called in cleanup", {});
    await timeout(10_000, async () => {
      await fetch("bare", {})
      fetch("unawaited", {})
      await pass(fetch);
      await (async (fetch) => await fetch("shadowed", {}))(globalThis.fetch);
      try {} finally { await fetch("cleanup", {}); await tidy(); }
    });`);
  assert.equal(
    stdout,
    "bare true\nunawaited true\npassed false\nshadowed false\ncleanup false\ncalled in cleanup false\n",
  );
});

test("a module that a cancelled task imports still loads whole", onNode, async () => {
  const lazy = save(
    rewrite(
      `const step = async () => await Promise.resolve().then(Number); await step(); await step(); console.log("whole")`,
    ).code,
  );
  const { stdout } = await runFile(`import { createTask, currentTask } from "asyncio-ts";
    createTask(() => (currentTask().cancel(), import(${JSON.stringify(`file://${lazy}`)}))).catch(() => {});
    await Date();`);
  assert.equal(stdout, "whole\n");
});

test("a comment turns the transform off for a file or a function", () => {
  const checks = (code, options) => rewrite(code, options)?.code.match(/\.check\(/g).length ?? 0;
  const [on, off] = ["async function on() { await f() }\n", "// asyncio-ts: off\n"];
  assert.equal(checks(`${off}\n${on}`), 0);
  assert.equal(checks(`#!/bin/node\n/* asyncio-ts: off */\nimport "x";\n${on}`), 0);
  assert.equal(checks(`${off}export async function a() { await f() }\n${on}`), 1);
  assert.equal(checks(`${on}const b = async () => {\n${off}g(); await f() }`), 1);
  assert.equal(checks(`class A {\n${off}async a() { await f() }\nasync b() { await f() } }`), 1);
  assert.equal(rewrite(rewrite(on).code), undefined);
});

test("the text of a rewritten function runs where the checks are missing", async () => {
  const { send } = await loadRewritten(`export async function send(log) {
    for await (const step of [1]) try { await log(step).catch(log); throw 2 } catch (error) { await log(error) } finally { await log(typeof fetch) }
  }`);
  const steps = [];
  // oxlint-disable-next-line no-eval
  await (0, eval)(`(${send})`)(async (step) => steps.push(step));
  assert.deepEqual(steps, [1, 2, "function"]);
});

test("a file that uses the transform's own names is refused, unless they are only text", async () => {
  const { send } = await loadRewritten(
    "export async function send() { try { await f() } catch { g() } }",
  );
  assert.throws(
    () => rewrite(`\n${String(send).replaceAll("\n", " ")}`),
    /Line 2 uses \$aio\w*, a name of the loader's/,
  );
  assert.throws(() => rewrite("async ($aio) => await f($aio)"), /Line 1 uses \$aio,/);
  assert.match(rewrite('async ($aioli) => await f("$aio")').code, /\.check\(/);
});

test("assertLoader throws only in a file that was not rewritten", async () => {
  assert.throws(assertLoader, /--import asyncio-ts\/register/);
  await loadRewritten(
    'import * as aio from "asyncio-ts"; import { assertLoader as on } from "asyncio-ts"; on(); aio.assertLoader()',
  );
});
