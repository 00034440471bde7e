import assert from "node:assert/strict";
import { gather, TimeoutError, waitFor } from "asyncio-ts";
import { cancelEverywhere, explore, streamPair } from "asyncio-ts/testing";
import { Redis } from "../../examples/network/redis-client.ts";

async function session() {
  const [client, server] = streamPair({ latency: 10 });
  const redis = new Redis(client);
  try {
    server.write("$4\r\nlate\r\n*3\r\n:1\r\n$-1\r\n$4\r\né\r\n\r\n+OK\r\n");
    await waitFor(redis.call("GET", "slow"), 5).catch((error) => {
      if (!(error instanceof TimeoutError)) throw error;
    });
    assert.deepEqual(await gather([redis.call("MGET"), redis.call("SET")]), [
      [1, null, "é\r\n"],
      "OK",
    ]);
  } finally {
    await redis.close().finally(() => server.close());
  }
}

await explore(session, { runs: 300 });
await cancelEverywhere(session);
console.log("right");
