// Failures that CPython drops though no program has seen them, and that the library reports.
import assert from "node:assert/strict";
import {
  createTask,
  FIRST_EXCEPTION,
  Future,
  gather,
  getRunningLoop,
  sleep,
  wait,
} from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";
import { cancelled, test } from "../support/harness.js";

function reportedOnce(situation, scenario) {
  test(`a failure is reported once when ${situation}`, async () => {
    const error = new Error("unseen");
    const reports = [];
    let failing;
    await runVirtual(async () => {
      getRunningLoop().setExceptionHandler((_, context) => reports.push(context));
      failing = new Future();
      await scenario(failing, () => failing.setException(error));
    });
    assert.equal(reports.length, 1);
    assert.equal(reports[0].future, failing);
    assert.equal(reports[0].exception, error);
  });
}

reportedOnce("a cancel comes too late", (future, fail) => {
  fail();
  assert.equal(future.cancel(), false);
});

reportedOnce("it only ends a wait for the first exception", async (future, fail) => {
  getRunningLoop().callSoon(fail);
  const { done } = await wait([future, new Future()], { returnWhen: FIRST_EXCEPTION });
  assert.deepEqual([...done], [future]);
});

reportedOnce("its waiter is cancelled before it wakes", async (future, fail) => {
  const waiter = createTask(async () => await future);
  await sleep(1);
  fail();
  waiter.cancel();
  await cancelled(waiter);
});

reportedOnce("a gather that would have returned it is cancelled", async (future, fail) => {
  const gathering = gather([future, new Future()], { returnExceptions: true });
  fail();
  await sleep(1);
  gathering.cancel();
  await cancelled(gathering);
});
