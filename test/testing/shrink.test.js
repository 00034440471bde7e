// A failing explore names the few choices that matter, and those alone make the program fail.
import assert from "node:assert/strict";
import { getRunningLoop, Lock, sleep, taskGroup } from "asyncio-ts";
import { explore, streamPair } from "asyncio-ts/testing";
import { rejects, test } from "../support/harness.js";

const together = (bodies) =>
  taskGroup((group) => {
    for (const [name, body] of Object.entries(bodies)) group.createTask(body, { name });
  });

async function pauses(count, ms) {
  for (let pause = 0; pause < count; pause++) await sleep(ms);
}

/** Two deposits, the second after `late`, among four tasks that have nothing to do with them. */
const deposits = (ms, late, guarded) => async () => {
  const lock = new Lock();
  let balance = 0;
  const add = async () => (balance = (await sleep(ms, balance)) + 1);
  const deposit = () => (guarded ? lock.hold(add) : add());
  const noise = () => pauses(8, ms);
  await together({
    a: noise,
    early: deposit,
    b: noise,
    late: () => late().then(deposit),
    c: noise,
    d: noise,
  });
  assert.equal(balance, 2);
};

const choicesIn = ({ message }) => message.split("\n").filter((line) => line.startsWith("- "));

async function replays(program, { schedule, message, cause }) {
  assert.ok(message.endsWith(`{ schedule: "${schedule}" }).`));
  let runs = 0;
  const again = await rejects(explore(() => (runs++, program()), { schedule }));
  assert.deepEqual([again.cause.name, runs], [cause.name, 1]);
  await explore(program, { schedule: "" });
}

test("whatever the seed, a race among bystanders shrinks to one task overtaking another", async () => {
  const program = deposits(0, () => pauses(3, 0));
  for (let seed = 1, found = 0; found < 4; found++) {
    const error = await rejects(explore(program, { seed, runs: 1000 }));
    assert.match(
      choicesIn(error).join("\n"),
      /^- task late \(after .* at test.*shrink.test.js:\d+:\d+\) overtook task early \(.*\)$/,
    );
    await replays(program, error);
    seed = error.seed + 1;
  }
});

test("jitter finds a race between equal sleeps, and passes the guarded program", async () => {
  const program = deposits(5, () => pauses(1, 6));
  await explore(program);
  const error = await rejects(explore(program, { jitter: 0.5 }), /runs: 1, jitter: 0.5 }/);
  assert.match(
    choicesIn(error).join("\n"),
    /^- sleep\(5\) of task early at test.* took [67][.\d]* ms$/,
  );
  await replays(program, error);
  const { seed, message } = error;
  await rejects(explore(program, { seed, runs: 1, jitter: 0.5 }), { message });
  await explore(
    deposits(5, () => pauses(1, 6), true),
    { jitter: 0.5, runs: 300 },
  );
});

test("jitter swaps two sleeps of one length, and keeps each within its bounds", async () => {
  const orders = new Set();
  await explore(
    async () => {
      let order = "";
      const step = (name) => async () => {
        await sleep(5);
        const now = getRunningLoop().time();
        assert.ok(now >= 5 && now <= 7.5);
        order += name;
      };
      await together({ a: step("a"), b: step("b") });
      orders.add(order);
    },
    { jitter: 0.5 },
  );
  assert.equal(orders.size, 2);
});

test("a schedule carries the cuts of a streamPair", async () => {
  const program = async () => {
    const [client, server] = streamPair();
    client.write("x".repeat(40));
    assert.notEqual((await server.read(100)).length, 3);
  };
  const error = await rejects(explore(program, { runs: 1000 }), /how a streamPair cut its data/);
  await replays(program, error);
});

test("a failure that needs no choice, or does not repeat, is called so", async () => {
  await rejects(
    explore(() => assert.fail()),
    /fails in the ordinary order too/,
  );
  let runs = 0;
  const once = () => assert.ok(runs++ > 0);
  assert.equal((await rejects(explore(once), /did not repeat/)).schedule, undefined);
  runs = 0;
  await rejects(explore(once, { shrink: false }), { seed: 1 });
  assert.equal(runs, 1);
});

test("bad options are refused", async () => {
  for (const [options, message] of [
    [{ jitter: -1 }, /jitter must be a fraction/],
    [{ jitter: "0.5" }, /jitter must be a fraction/],
    [{ shrink: 0 }, /shrink must be true or false/],
    [{ schedule: "soon" }, /schedule must be a schedule that/],
    [{ schedule: "", seed: 1 }, /cannot take seed with schedule/],
    [{ maxRealWait: -1 }, /maxRealWait must be 0 or more/],
  ])
    await rejects(
      explore(() => {}, options),
      message,
    );
});
