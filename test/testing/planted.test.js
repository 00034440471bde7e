// Each planted bug is found, and each mended program passes 1,000 schedules.
import assert from "node:assert/strict";
import {
  createTask,
  DeadlockError,
  gather,
  Lock,
  Queue,
  shield,
  sleep,
  taskGroup,
} from "asyncio-ts";
import { cancelEverywhere, explore, runVirtual, streamPair } from "asyncio-ts/testing";
import { rejects, test } from "../support/harness.js";

async function turns(count) {
  for (let turn = 0; turn < count; turn++) await sleep(0);
}

const lostUpdate = (mended) => async () => {
  const lock = new Lock();
  let balance = 0;
  const add = async () => (balance = (await sleep(0, balance)) + 1);
  const deposit = (delay) => () => turns(delay).then(() => (mended ? lock.hold(add) : add()));
  await gather([deposit(0), deposit(3)]);
  assert.equal(balance, 2);
};

const lockOrder = (mended) => async () => {
  const [a, b] = [new Lock(), new Lock()];
  const both = (delay, first, second) => () =>
    turns(delay).then(() => first.hold(() => turns(1).then(() => second.hold(() => {}))));
  await gather([both(0, a, b), mended ? both(3, a, b) : both(3, b, a)]);
};

const wholeMessages = (mended) => async () => {
  const [client, server] = streamPair({ chunking: true });
  client.write('{"id":1}\n');
  assert.deepEqual(JSON.parse(await (mended ? server.readLine() : server.read(1000))), { id: 1 });
};

for (const [name, program, Cause] of [
  ["a lost update", lostUpdate, assert.AssertionError],
  ["a lock-order deadlock", lockOrder, DeadlockError],
  ["a parser that assumes whole messages", wholeMessages, SyntaxError],
]) {
  test(`explore finds ${name}, replays it by its seed, and passes the mended program`, async () => {
    if (program !== wholeMessages) await runVirtual(program(false));
    const { seed, message, cause } = await rejects(explore(program(false)), /failed with seed \d+/);
    assert.ok(cause instanceof Cause);
    const replay = await rejects(explore(program(false), { seed, runs: 1 }), { seed });
    assert.equal(replay.message.replace(/Task-\d+/g, ""), message.replace(/Task-\d+/g, ""));
    await explore(program(true), { runs: 1000 });
  });
}

const leakyLock = (mended, step) => () => {
  const lock = new Lock();
  return taskGroup((group) => {
    group.createTask(
      async () => {
        await sleep(1);
        if (mended) return lock.hold(step);
        await lock.acquire();
        await step();
        lock.release();
      },
      { name: "saver" },
    );
  });
};

for (const [name, step] of Object.entries({
  "a yield": () => sleep(0),
  "a call that does not block": () => new Queue().put(1),
})) {
  test(`cancelEverywhere finds a lock leaked at ${name}, and passes the mended program`, async () => {
    const { point } = await rejects(
      cancelEverywhere(leakyLock(false, step)),
      /where task saver .* at test.*<Lock held by saver.* was not released/s,
    );
    await rejects(cancelEverywhere(leakyLock(false, step), { point }), { point });
    assert.ok((await cancelEverywhere(leakyLock(true, step))) >= 4);
    await explore(leakyLock(true, step), { runs: 1000 });
  });
}

test("cancelEverywhere finds a broken invariant, a task and a connection", async () => {
  await rejects(
    cancelEverywhere(async () => {
      let money = 100;
      try {
        money -= 10;
        money += await sleep(1, 10);
      } finally {
        assert.equal(money, 100);
      }
    }),
    /point 1 of 1, where task main was waiting for sleep\(1\).*AssertionError/s,
  );
  await rejects(
    cancelEverywhere(async () => {
      const ticker = createTask(() => sleep(1000), { name: "ticker" });
      await sleep(1);
      await ticker.cancelAndWait();
    }),
    /task ticker was left running/,
  );
  await rejects(
    cancelEverywhere(async () => {
      const ends = streamPair();
      await sleep(1);
      for (const end of ends) end.close();
    }),
    /streamPair was left open/,
  );
  await rejects(
    cancelEverywhere(() => assert.fail()),
    /without any cancel/,
  );
  assert.ok((await cancelEverywhere(() => shield(() => sleep(10)))) > 0);
});

test("explore counts a failure that nobody retrieves", () =>
  rejects(
    explore(() => (createTask(() => assert.fail("lost")), sleep(1))),
    /Nobody retrieved.*lost/,
  ));
