// Wherever a client leaves, an unchanged handler does what it does on plain Node.
// HANDLERS=500 runs more of them.
import assert from "node:assert/strict";
import { once } from "node:events";
import { Agent, createServer, get } from "node:http";
import { text } from "node:stream/consumers";
import { setImmediate as nodeTurn } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { createTask, outsideTask, serveHttp, sleep, timeout } from "asyncio-ts";
import { bulk, foreign, onNode, real } from "../support/harness.js";
import { GET, rawClient, requestTasks } from "../support/http.js";
import { HOST } from "../support/network.js";
import { seeded } from "../support/random.js";
import { load, loadRewritten } from "../tooling/rewritten.js";
import { FORMS, generateHandler } from "./generate-handlers.js";

const HANDLERS = Number(process.env.HANDLERS ?? bulk(20, 4));

/** The database and the packages that a handler calls. Nothing answers until `step` says so. */
function world(seed) {
  const random = seeded(seed);
  const effects = [];
  const waiting = [];
  const query = (label, fails) => {
    const call = Object.assign(foreign(), { label, fails });
    waiting.push(call);
    return call.promise;
  };
  const env = {
    query,
    url: `http://${HOST}/`,
    crashed: (error) => effects.push(`background work failed: ${error.name}`),
    async transaction(label, body) {
      await query(`BEGIN ${label}`);
      try {
        await body();
      } catch (error) {
        await query(`ROLLBACK ${label}`);
        throw error;
      }
      await query(`COMMIT ${label}`);
    },
    memoize(fn) {
      let result;
      return () => (result ??= fn());
    },
    Batcher: class {
      constructor(run) {
        this.run = run;
      }

      load() {
        return (this.batch ??= this.run().finally(() => (this.batch = undefined)));
      }
    },
  };
  const fetch = (_, { body, signal }) =>
    new Promise((resolve, reject) => {
      signal?.addEventListener("abort", () => reject(signal.reason));
      query(body).then(() => resolve({ status: 200 }), reject);
    });
  /** Answers one call. Sorted, so that the choice does not depend on the order of microtasks. */
  const step = () => {
    waiting.sort((a, b) => (a.label < b.label ? -1 : Number(a.label > b.label)));
    const [{ label, fails, resolve, reject }] = waiting.splice(random.below(waiting.length), 1);
    effects.push(label);
    if (fails) reject(new Error(label));
    else resolve(label);
  };
  return { env, fetch, effects, waiting, step };
}

/** Lets everything run that the last event has set off, on Node's queues and on the loop's. */
async function settle() {
  for (let round = 0; round < 2; round++) {
    await nodeTurn();
    await sleep(0);
  }
}

/** Gives `use` a function that plays one handler for two clients. No `options` means plain Node. */
async function withServer(options, use) {
  let onRequest;
  const server = createServer((request, response) => onRequest(request, response));
  await once(
    outsideTask(() => server.listen(0, HOST)),
    "listening",
  );
  const task = options && createTask(() => serveHttp(server, options));
  await sleep(0);
  const { port } = server.address();
  const agent = new Agent({ keepAlive: true });
  const realFetch = globalThis.fetch;

  async function play({ listenerFor }, seed, leaveAt) {
    const { env, fetch, effects, waiting, step } = world(seed);
    const listener = listenerFor({ ...env, timeout: options ? timeout : (_, body) => body() });
    globalThis.fetch = fetch;
    let arrived = foreign();
    onRequest = (request, response) => (arrived.resolve(response), listener(request, response));
    // The one who leaves comes first, and so starts whatever is shared.
    const leaver = rawClient(port, GET("/leaver"));
    const { socket } = await arrived.promise;
    arrived = foreign();
    const reply = once(get({ host: HOST, port, agent, path: "/stayer" }), "response").then(
      async ([response]) => [response.statusCode, await text(response)],
    );
    await arrived.promise;
    const leave = () => new Promise((resolve) => (socket.once("close", resolve), leaver.destroy()));
    await settle();
    for (let point = 0; waiting.length > 0; point++) {
      if (point === leaveAt) await leave().then(settle);
      step();
      await settle();
    }
    if (!leaver.destroyed) await leave().then(settle);
    return { effects, reply: await reply };
  }

  try {
    await use(play);
  } finally {
    globalThis.fetch = realFetch;
    agent.destroy();
    if (task) await task.cancelAndWait();
    else await new Promise((resolve) => server.close(resolve).closeAllConnections());
  }
}

/** Calls `compare` for each point of each handler, until it gives false. */
function atEveryPoint(options, compare) {
  return withServer(undefined, (plain) =>
    withServer(options, async (served) => {
      for (let seed = 1; seed <= HANDLERS; seed++) {
        const { code, forms } = generateHandler(seed);
        const [original, rewritten] = [await load(code), await loadRewritten(code)];
        const points = (await plain(original, seed)).effects.length;
        for (let point = 0; point < points; point++) {
          const expected = await plain(original, seed, point);
          const actual = await served(rewritten, seed, point);
          const where = `seed ${seed}, leaving at point ${point} of:${code}`;
          if (compare({ actual, expected, where, forms }) === false) return;
        }
      }
    }),
  );
}

real("a disconnect changes no effect, and no other client's reply", onNode, async ({ context }) => {
  const covered = new Set();
  let points = 0;
  await atEveryPoint({}, ({ actual, expected, where, forms }) => {
    assert.deepEqual({ ...actual, where }, { ...expected, where });
    assert.deepEqual(requestTasks(), [], where);
    for (const form of forms) covered.add(form);
    points++;
  });
  context.diagnostic(`${HANDLERS} handlers, ${points} points`);
  if (HANDLERS >= 20) assert.deepEqual(covered, new Set(FORMS));
});

real("with no grace, the same search finds both kinds of harm", onNode, async ({ reports }) => {
  const unseen = new Set(HANDLERS >= 20 ? ["effects", "reply"] : ["effects"]);
  await atEveryPoint({ disconnectGrace: 0 }, ({ actual, expected }) => {
    for (const key of unseen)
      if (!isDeepStrictEqual(actual[key], expected[key])) unseen.delete(key);
    return unseen.size > 0;
  });
  assert.deepEqual([...unseen], []);
  reports.length = 0;
});
