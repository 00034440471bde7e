import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import {
  captureTaskTree,
  createSubprocessExec,
  createTask,
  currentTask,
  Future,
  gather,
  getRunningLoop,
  Queue,
  race,
  run,
  sleep,
  timeout,
  wait,
} from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { except, notUnderWine, onNode, test, warningsOf, WINDOWS } from "../support/harness.js";
import { connected, scratchFolder } from "../support/network.js";
import { program, start } from "../support/programs.js";

const SOURCE = readFileSync(import.meta.filename, "utf8").split("\n");
const textAt = (place) => SOURCE[/:(\d+):\d+/.exec(place)[1] - 1].trim();
const debugged = async (main, runner = runVirtual) =>
  (await warningsOf(() => runner(main, { debug: true }))).map(({ message }) => message);

function printed(task, options) {
  let text = "";
  task.printStack({ ...options, file: { write: (more) => (text += more) } });
  return text;
}

async function inner(waitOn) {
  await sleep(0);
  await waitOn();
}

async function outer(waitOn) {
  await inner(waitOn);
}

test(
  "in debug mode a waiting task has a stack, whether it awaits a call or a Future",
  except("bun"),
  () =>
    debugged(async () => {
      async function onFuture() {
        await new Future();
      }
      async function onCall() {
        await sleep(1000);
      }
      for (const last of [onCall, onFuture]) {
        const task = createTask(() => outer(last));
        await sleep(1);
        assert.deepEqual(
          task.getStack().map((frame) => frame.function),
          ["outer", "inner", last.name],
        );
        assert.equal(task.getStack({ limit: 1 })[0].function, last.name);
        task.cancel();
        assert.match(
          printed(task),
          /most recent call last.*await inner\(waitOn\);.*Created at test.*Cancelled by task main at test/s,
        );
        const { createdAt, cancelledBy } = captureTaskTree().tasks[1];
        assert.deepEqual(
          [textAt(createdAt), textAt(cancelledBy)],
          ["const task = createTask(() => outer(last));", "task.cancel();"],
        );
        await wait([task]);
        assert.deepEqual(task.getStack(), []);
      }
    }),
);

test("a stack goes on through timeouts", except("bun"), () =>
  debugged(async () => {
    async function timed() {
      await timeout(5000, () => outer(() => sleep(1000)));
    }
    const task = createTask(timed);
    await sleep(1);
    assert.deepEqual(
      task
        .getStack()
        .map((frame) => frame.function)
        .filter(Boolean),
      ["timed", "outer", "inner"],
    );
  }),
);

test(
  "without debug mode a failed task has a stack, and a waiting one says what it needs",
  except("bun"),
  () =>
    runVirtual(async () => {
      const [waiting, failed] = [
        createTask(() => sleep(1000)),
        createTask(() => outer(() => assert.fail("boom"))),
      ];
      await wait([failed]);
      assert.match(printed(waiting), /^No stack.*waits for sleep\(1000\).*ASYNCIO_DEBUG=1/s);
      assert.deepEqual(
        failed.getStack({ limit: 2 }).map((frame) => frame.function),
        ["outer", "inner"],
      );
      assert.match(printed(failed), /^Traceback.*assert.fail.*AssertionError: boom\n$/s);
      failed.exception();
    }),
);

test(
  "stacks go through source maps, with or without Node's flag",
  { ...onNode, ...notUnderWine("it needs tsc and tsx") },
  async (context) => {
    const folder = scratchFolder(context);
    writeFileSync(
      `${folder}/main.mts`,
      `// @ts-nocheck
    import { createTask, run, sleep } from "${import.meta.resolve("asyncio-ts")}";
    interface Gone {
      inJavaScript: true;
    }
    await run(async () => {
      const task = createTask(() => sleep(1000), { eager: true });
      const { file, line } = task.getStack().at(-1);
      console.log(file, line);
    }, { debug: true });`,
    );
    await start(process.env.TEST_HOST_NODE ?? process.execPath, [
      "node_modules/typescript/bin/tsc",
      "--ignoreConfig",
      "--sourceMap",
      "--module",
      "nodenext",
      `${folder}/main.mts`,
    ]).ended;
    for (const args of [
      [`${folder}/main.mjs`],
      ["--enable-source-maps", `${folder}/main.mjs`],
      ["--import", "tsx", `${folder}/main.mts`],
    ]) {
      assert.equal((await start(process.execPath, args).ended).stdout, `${folder}/main.mts 7\n`);
    }
  },
);

test(
  "debug mode names a task or callback that blocks the loop, even after a foreign promise",
  except("bun"),
  async () => {
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 210);
    const warnings = await debugged(async () => {
      getRunningLoop().slowCallbackDuration = 200;
      await createTask(() => sleep(1).then(block), { name: "in-turn" });
      await createTask(() => new Promise((resolve) => setImmediate(resolve)).then(block), {
        name: "resumed",
      });
      getRunningLoop().callLater(1, block);
      await sleep(2);
    });
    for (const name of ["task in-turn, after its wait at test", "task resumed", "callback block"]) {
      assert.equal(
        warnings.filter((text) => text.includes(name) && text.includes("toThread")).length,
        1,
        name,
      );
    }
  },
);

test(
  "debug mode names the loser of a Promise.race, and a swallowed cancel",
  except("bun"),
  async () => {
    const warnings = await debugged(async () => {
      await createTask(() => Promise.race([new Queue().get(), sleep(1)]), { name: "racer" });
      await timeout(1, () => sleep(100).catch(() => {}));
      const task = createTask(() => sleep(100).catch(() => {}), { name: "careless", eager: true });
      await task.cancelAndWait();
    });
    assert.equal(warnings.length, 3);
    assert.match(
      warnings[0],
      /an item from a Queue at test.*left unfinished when task racer ended.*race\(\)/s,
    );
    assert.match(warnings[1], /timeout expired.*swallowed: timeout\(1\), expired in task main/s);
    assert.match(
      warnings[2],
      /by task main at test.*swallowed: task careless.*rethrowIfCancelled/s,
    );
  },
);

test("debug mode names a stream and a process that were never closed", except("bun"), async () => {
  const warnings = await debugged(async () => {
    getRunningLoop().slowCallbackDuration = Infinity;
    const [, [, farWriter]] = await connected();
    farWriter.close();
    const asNode = [["-e", "setTimeout(() => {}, 1e5)"], { executable: process.execPath }];
    await createSubprocessExec("sleep", ...(WINDOWS ? asNode : [["100"]]));
  }, run);
  assert.equal(warnings.length, 2);
  assert.match(
    warnings[0],
    /Nothing closed the connection with 127.0.0.1:\d+, opened at test.*finally/s,
  );
  assert.match(warnings[1], /Nothing closed process \d+ \(sleep\), opened at test.*stop\(\)/s);
});

test("debug mode is silent about a program that is right", async () => {
  assert.deepEqual(
    await debugged(async () => {
      getRunningLoop().slowCallbackDuration = Infinity;
      await race([new Queue().get(), () => sleep(5), sleep(1)]);
      await timeout(1, () => Promise.all([sleep(5), gather([sleep(5)])])).catch(() => {});
      await createTask(() => sleep(100).catch(() => currentTask().uncancel()), {
        eager: true,
      }).cancelAndWait();
    }),
    [],
  );
});

test("ASYNCIO_DEBUG turns it on for every loop", async () => {
  const source = `console.log(aio.getRunningLoop().debug, await aio.run(() => aio.getRunningLoop().debug));`;
  assert.equal(
    (await program(source, { env: { ...process.env, ASYNCIO_DEBUG: "1", NO_COLOR: "1" } }).ended)
      .stdout,
    "true true\n",
  );
});

test("a parent is not blamed for a cancel that its child refused", async () => {
  const warnings = await debugged(async () => {
    const child = createTask(() => sleep(10).catch(() => currentTask().uncancel()));
    const parent = createTask(() => child);
    await sleep(1);
    parent.cancel();
    assert.equal(await parent, 0);
  });
  assert.deepEqual(warnings, []);
});
