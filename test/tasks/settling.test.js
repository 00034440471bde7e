import assert from "node:assert/strict";
import {
  allSettled,
  any,
  CancelledError,
  createTask,
  formatTaskTree,
  getRunningLoop,
  Lock,
  Queue,
  sleep,
} from "asyncio-ts";
import { cancelEverywhere, runVirtual } from "asyncio-ts/testing";
import { cancelled, foreign, now, rejects, test, virtual } from "../support/harness.js";

const failAfter = (ms, message) => () => sleep(ms).then(() => assert.fail(message));
const shown = ({ status, value, reason }) =>
  status === "fulfilled" ? value : `!${reason.message}`;

virtual("allSettled gives every outcome in order, and a failure stops nothing", async () => {
  const works = [() => sleep(5, 1), failAfter(1, "a"), sleep(2, 2), Promise.reject(new Error("b"))];
  assert.deepEqual((await allSettled(works)).map(shown), [1, "!a", 2, "!b"]);
  assert.deepEqual(await allSettled(new Set([() => 1])), [{ status: "fulfilled", value: 1 }]);
  assert.deepEqual(await allSettled([]), []);
});

virtual("work that someone else cancels is only one more failure", async () => {
  const child = createTask(() => sleep(100));
  const settled = createTask(() => allSettled([child, sleep(9, "on")]));
  const first = createTask(() => any([child, sleep(9, "on")]));
  await sleep(1);
  assert.match(formatTaskTree(), /waits for allSettled\(\), with 2 of 2 to go/);
  assert.match(formatTaskTree(), /waits for any\(\), with 2 of 2 left/);
  child.cancel();
  const [{ reason }, { value }] = await settled;
  assert.ok(reason instanceof CancelledError);
  assert.deepEqual([value, await first], ["on", "on"]);
});

virtual("a cancelled allSettled discards its values, late ones too", async () => {
  const [dropped, late] = [[], foreign()];
  const discard = (value) => dropped.push(value);
  const task = createTask(() => allSettled([() => "early", late.promise, sleep(9)], { discard }));
  await sleep(0);
  await sleep(0);
  await sleep(0);
  task.cancel();
  await cancelled(task);
  late.resolve("late");
  await sleep(1);
  assert.deepEqual(dropped, ["early", "late"]);
});

virtual("any passes over failures, and waits for the losers' cleanup", async () => {
  const slowToStop = () => sleep(100).finally(() => sleep(5));
  assert.equal(await any([failAfter(1, "no"), slowToStop, () => sleep(2, "yes")]), "yes");
  assert.equal(now(), 7);
});

virtual("when nothing succeeds, any gives the errors in the order listed", async () => {
  const { errors } = await rejects(any([failAfter(2, "a"), failAfter(1, "b")]), AggregateError);
  assert.deepEqual(
    errors.map(({ message }) => message),
    ["a", "b"],
  );
  await rejects(any([]), /given no work/);
});

virtual("the losers of any take nothing, whether they had to wait or not", async () => {
  const [a, b, lock] = [new Queue(), new Queue(), new Lock()];
  const discard = assert.fail;
  const fill = () => Promise.all([a.put("a"), b.put("b")]);
  createTask(fill);
  assert.equal(await any([a.get(), b.get()], { discard }), "a");
  await a.put("again");
  assert.equal(await any([a.get(), b.get(), lock.acquire()], { discard }), "again");
  assert.deepEqual([b.size, lock.locked], [1, false]);
  assert.equal(await any([lock.hold(() => "held"), b.get()], { discard }), "held");
  assert.equal(b.size, 1);
});

test("of the failures in any, only one in a loser's cleanup is reported", async () => {
  const reported = [];
  await runVirtual(async () => {
    getRunningLoop().setExceptionHandler((_, { exception }) => reported.push(exception.message));
    await any([failAfter(1, "usual"), sleep(2), () => sleep(9).finally(failAfter(1, "cleanup"))]);
  });
  assert.deepEqual(reported, ["cleanup"]);
});

for (const [combine, valuesOf] of [
  [allSettled, (outcomes) => outcomes.map(({ value }) => value)],
  [any, (value) => [value]],
]) {
  test(`${combine.name} names a bad argument`, () => {
    const named = (text) => new RegExp(`${combine.name}\\(\\):? ${text}`);
    assert.throws(() => combine([42]), named("works\\[0\\] must be"));
    assert.throws(() => combine(Promise.resolve()), named("works must be a list"));
    assert.throws(() => combine([], { discard: 1 }), named("discard must be"));
    assert.throws(() => combine([], { limit: 1 }), named('has no option "limit"'));
  });

  test(`a cancel at any point of ${combine.name} leaves no work running and loses no value`, () =>
    cancelEverywhere(async () => {
      const [made, seen] = [[], []];
      let running = 0;
      const work = (name, ms) => async () => {
        running++;
        try {
          await sleep(ms);
        } finally {
          await sleep(1).finally(() => running--);
        }
        return (made.push(name), name);
      };
      try {
        const works = [work("a", 1), work("b", 1), work("c", 3)];
        seen.push(...valuesOf(await combine(works, { discard: (value) => seen.push(value) })));
      } finally {
        assert.equal(running, 0);
        assert.deepEqual(new Set(seen), new Set(made));
        assert.equal(seen.length, made.length);
      }
    }));
}
