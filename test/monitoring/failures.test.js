import assert from "node:assert/strict";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import {
  all,
  asCompleted,
  createTask,
  Future,
  gather,
  getRunningLoop,
  map,
  race,
  sleep,
  taskGroup,
} from "asyncio-ts";
import { onNode, real, test } from "../support/harness.js";
import { until } from "../support/http.js";
import { program, start } from "../support/programs.js";

const heard = (body) => async (given) => {
  const messages = [];
  const listener = ({ exception }) => messages.push(exception.message);
  subscribe("asyncio-ts:failure", listener);
  try {
    await body({ ...given, messages });
  } finally {
    unsubscribe("asyncio-ts:failure", listener);
  }
};

const failing = (message) => () => Promise.reject(new Error(message));

real(
  "a failed task is published while it is still held, and only once",
  heard(async ({ messages, reports }) => {
    const task = createTask(failing("crashed"));
    task.addDoneCallback(() => {});
    await until(() => messages.length > 0);
    assert.deepEqual(reports, []);
    task.core.reports.flush();
    assert.deepEqual([messages, reports.splice(0).length], [["crashed"], 1]);
  }),
);

real(
  "a report with no error gets one",
  heard(({ messages, reports }) => {
    getRunningLoop().callExceptionHandler({ message: "Something is off" });
    assert.deepEqual([messages, reports.splice(0).length], [["Something is off"], 1]);
  }),
);

real(
  "a failure that a combinator will deliver later is not published",
  heard(async ({ messages }) => {
    const release = new Future();
    const slow = () => release.ended();
    const slowCleanup = () => sleep(Infinity).finally(slow);
    const calls = [
      () => gather([slow, failing("gather")], { returnExceptions: true }),
      () => all([slowCleanup, failing("all")]),
      () => race([slowCleanup, failing("race")]),
      () =>
        taskGroup((group) =>
          [slowCleanup, failing("group")].forEach((work) => group.createTask(work)),
        ),
      () => map([slow, failing("map")], (work) => work(), { concurrency: 2 }).toArray(),
      async () => {
        for await (const each of asCompleted([() => {}, failing("asCompleted")]))
          await slow().then(() => each);
      },
    ].map((call) => createTask(() => call().catch(() => {})));
    await sleep(5);
    // It fails last, so the others have had their time when it is published.
    const last = createTask(failing("last"));
    await until(() => messages.includes("last"));
    last.exception();
    release.setResult();
    await gather(calls);
    assert.deepEqual(messages, ["last"]);
  }),
);

test("Sentry gets a crashed handler and a crashed task, and no cancel", onNode, async () => {
  const { stdout, code } = await start(process.execPath, [
    "--import",
    "asyncio-ts/register",
    "test/monitoring/fixtures/sentry.js",
  ]).ended;
  assert.deepEqual([stdout, code], ["handler crashed\ntask crashed\n", 0]);
});

/** A program with added points, in which `stray(wrap)` leaves a cancelled function unawaited. */
const withStrays = (source) =>
  program(`
    import { loaderChecks } from "asyncio-ts/checks";
    loaderChecks();
    const turn = () => new Promise((resolve) => setImmediate(resolve));
    async function stray(wrap = (error) => error) {
      let left;
      const task = aio.createTask(async () => {
        left = aio.sleep(1e6).catch((error) => Promise.reject(wrap(error)));
        await aio.sleep(1e6);
      });
      await aio.sleep(1);
      await task.cancelAndWait();
      await turn();
      return { left };
    }
    ${source}
  `).ended;

test("listeners see real rejections, and no stray cancel", onNode, async () => {
  const { stdout, stderr, code } = await withStrays(`
    process.on("unhandledRejection", (error) => console.log(error.message));
    const { emit } = process;
    const { left } = await stray();
    left.catch(() => {});
    await stray((cause) => new Error("a wrapper", { cause }));
    process.emit = emit;
    await stray();
    await stray(() => new Error("real"));
    void aio.timeout(1, () => aio.sleep(1e6));
  `);
  assert.deepEqual([stdout, stderr, code], ["real\nTimed out after 1 ms\n", "", 0]);
});

test("with no listener, a real rejection still ends the process", onNode, async () => {
  const { stdout, stderr, code } = await withStrays(`
    await stray();
    console.log("alive");
    await stray(() => new Error("a real one"));
  `);
  assert.deepEqual([stdout, code], ["alive\n", 1]);
  assert.match(stderr, /Error: a real one/);
});
