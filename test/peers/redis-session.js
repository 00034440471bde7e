// Drives the example client through a relay that can stop in the middle of a reply.
import assert from "node:assert/strict";
import { connect, Event, gather, race, run, StreamServer, TimeoutError, waitFor } from "asyncio-ts";
import { Redis } from "../../examples/network/redis-client.ts";

const [stopped, released] = [new Event(), new Event()];
let budget = Infinity;

async function relay(client) {
  const server = await connect("127.0.0.1", Number(process.argv[2]));
  const requests = async () => {
    while (!client.atEof) await server.write(await client.read(65_536));
  };
  const replies = async () => {
    for (;;) {
      const bytes = await server.read(1000);
      await client.write(bytes);
      if ((budget -= bytes.length) > 0) continue;
      stopped.set();
      await released.wait();
    }
  };
  await race([requests, replies]);
}

await run(async () => {
  const proxy = new StreamServer(relay, "127.0.0.1", 0);
  await proxy.startServing();
  const redis = new Redis(await connect("127.0.0.1", proxy.addresses[0].port));

  const counts = Array.from({ length: 5000 }, (_, index) => index + 1);
  assert.deepEqual(await gather(counts.map(() => redis.call("INCR", "count"))), counts);
  const big = "é".repeat(100_000);
  await redis.call("SET", "big", big);

  budget = 50_000;
  const reply = redis.call("GET", "big");
  await stopped.wait();
  await assert.rejects(waitFor(reply, 1), TimeoutError);
  released.set();
  assert.deepEqual(await redis.call("MGET", "count", "missing", "big"), ["5000", null, big]);
  await assert.rejects(async () => await redis.call("NONSENSE"), /unknown command/);
  await redis.close();
  console.log("in step");
});
