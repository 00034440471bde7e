// ioredis takes no signal, and sends its commands again if their connection breaks.
import assert from "node:assert/strict";
import { Redis } from "ioredis";
import { interruptible, sleep, throwIfCancelled, TimeoutError, uninterruptible } from "asyncio-ts";
import { onNode, real, rejects } from "../support/harness.js";
import { atRandomMoments, namesOf, timeoutWhen, until } from "../support/moments.js";
import { HOST, needs, withRedis } from "../support/network.js";

const options = { ...needs("redis-server"), ...onNode };

/** Gives the body a client, and another to look with. The first must keep its connection. */
const withClients = (title, body) =>
  real(title, options, () =>
    withRedis(async (port) => {
      const [redis, witness] = [new Redis(port, HOST), new Redis(port, HOST)];
      try {
        const id = await redis.client("ID");
        await body(redis, witness);
        assert.equal(await redis.client("ID"), id);
      } finally {
        await Promise.all([redis.quit(), witness.quit()]);
      }
    }),
  );

withClients("a write happens once if its caller is told so, and else not at all", async (redis) => {
  const { finished } = await atRandomMoments({ seed: 2, count: 200, within: 8 }, async (name) => {
    await redis.llen("log");
    await sleep(2);
    await redis.ping();
    throwIfCancelled();
    return uninterruptible(() => redis.multi().rpush("log", name).incr("count").exec());
  });
  assert.deepEqual((await redis.lrange("log", 0, -1)).sort(), namesOf(finished));
  assert.equal(await redis.get("count"), String(finished.length));
});

withClients("a read that is given up never gets another's answer", async (redis) => {
  const { finished } = await atRandomMoments({ seed: 3, count: 200, within: 6 }, async (name) => {
    const answers = [];
    while (answers.length < 20) answers.push(await interruptible(() => redis.echo(name)));
    return answers;
  });
  for (const { name, value } of finished) assert.deepEqual(value, Array(20).fill(name));
});

withClients("a job that is popped too late goes to discard", async (redis, witness) => {
  const blocked = until(async () => /blocked_clients:1/.test(await witness.info("clients")));
  const pop = () =>
    interruptible(() => redis.blpop("jobs", 30), {
      discard: ([, job]) => redis.lpush("back", job),
    });
  await rejects(timeoutWhen(blocked, pop), TimeoutError);
  await witness.rpush("jobs", "first", "second");
  assert.deepEqual(await witness.blpop("back", 20), ["back", "first"]);
  assert.deepEqual(await witness.lrange("jobs", 0, -1), ["second"]);
});
