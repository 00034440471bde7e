// An HTTP service that asks an unreliable supplier, saves an order, and has clients that leave.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as pause } from "node:timers/promises";
import {
  all,
  CancelledError,
  currentSignal,
  fetch,
  RateLimiter,
  retry,
  serveHttp,
  singleFlight,
  sleep,
  timeout,
  TimeoutError,
} from "asyncio-ts";
import { Database } from "./database.js";
import { Ledger, settled } from "./ledger.js";

// Registered this late, the loader rewrites one file, and the rest of the soak runs without it.
await import("asyncio-ts/register");
const { save } = await import("./rewritten.js");

const RATE = { limit: 3, per: 50 };

class Orders extends Ledger {
  totals = {
    sent: 0,
    answered: 0,
    timedOut: 0,
    left: 0,
    cancelled: 0,
    throttled: 0,
    retried: 0,
    shared: 0,
    aborted: 0,
    discarded: 0,
    rolledBack: 0,
  };

  check(id, { arrived, outcome, committed, fate }) {
    assert.equal(outcome !== undefined, arrived === true, `order ${id} never finished`);
    if (fate !== "left") assert.equal(outcome, fate, `order ${id} was misreported`);
    if (outcome !== "cancelled")
      assert.equal(committed === true, outcome === "answered", `order ${id} was ${outcome}`);
  }
}

/** Serves until the group is cancelled. */
async function serve(group, handler) {
  let open = 0;
  const server = createServer({ keepAliveTimeout: 0 }, async (request, response) => {
    open++;
    try {
      await handler(request.url.slice(1), response);
    } finally {
      open--;
    }
  });
  group.createTask(() => serveHttp(server.listen(0, "127.0.0.1")));
  await once(server, "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    async quiet() {
      await settled("a request outlived its client", () => open === 0);
      // How many connections fetch keeps for later varies, and would hide a leak.
      server.closeAllConnections();
    },
  };
}

export async function startShop(group, random) {
  const ledger = new Orders();
  const { totals } = ledger;
  const [database, limiter] = [new Database(ledger, random), new RateLimiter(RATE)];
  const began = performance.now();
  let [passed, flights] = [0, 0];

  const supplier = await serve(group, async (item, response) => {
    if (random.chance(0.15)) return void response.writeHead(503).end();
    if (random.chance(0.5)) response.flushHeaders();
    await sleep(random.chance(0.05) ? Infinity : random.below(8));
    response.end(item);
  });

  async function ask(item) {
    const response = await fetch(`${supplier.url}/${item}`);
    const text = await response.text();
    if (!response.ok) throw new RangeError("the supplier is busy");
    return text;
  }

  const insist = (item) =>
    retry(() => ask(item), {
      attempts: Infinity,
      delay: 2,
      attemptTimeout: 200,
      retryIf: (error) => error instanceof RangeError || error instanceof TimeoutError,
      onRetry: () => totals.retried++,
    });

  const catalogue = singleFlight((page) => {
    flights++;
    return insist(page).finally(() => flights--);
  });

  async function takeTurn() {
    const asked = performance.now();
    await limiter.acquire();
    const now = performance.now();
    if (now - asked > RATE.per / 2) totals.throttled++;
    assert.ok(++passed <= RATE.limit * (1 + (now - began) / RATE.per), "the rate was exceeded");
  }

  const ponder = (ms) =>
    pause(ms, null, { signal: currentSignal() }).catch((error) => {
      totals.aborted++;
      throw error;
    });

  async function fulfil(id) {
    await takeTurn();
    if (flights > 0) totals.shared++;
    const parts = await all([() => catalogue("page"), () => insist(id)]);
    await (random.chance(0.15) ? timeout(2, () => ponder(60_000)) : ponder(random.below(20)));
    return parts.join(" ");
  }

  const shop = await serve(group, async (path, response) => {
    const id = Number(path);
    ledger.note(id, "arrived");
    let outcome = "cancelled";
    try {
      const text = await timeout(random.chance(0.3) ? random.below(100) : 5000, () => fulfil(id));
      await timeout(random.pick([1, 3, 6, 5000, 5000]), () => save(database, id));
      outcome = "answered";
      response.end(text);
    } catch (error) {
      if (error instanceof CancelledError) totals.cancelled++;
      if (!(error instanceof TimeoutError)) throw error;
      outcome = "timedOut";
      response.end("timeout");
    } finally {
      ledger.note(id, "outcome", outcome);
    }
  });

  return {
    ledger,
    /** One order, whose client may leave at any point. */
    async visit({ below, chance }) {
      const [id, patient] = [ledger.open(), chance(0.7)];
      try {
        const text = await timeout(patient ? 30_000 : below(200), async () =>
          (await fetch(`${shop.url}/${id}`)).text(),
        );
        if (text !== "timeout") assert.equal(text, `page ${id}`);
        ledger.note(id, "fate", text === "timeout" ? "timedOut" : "answered");
      } catch (error) {
        if (patient || !(error instanceof TimeoutError)) throw error;
        ledger.note(id, "fate", "left");
      }
    },
    async quiet() {
      await shop.quiet();
      await supplier.quiet();
      await settled("a connection or a shared run was left", () => database.idle && flights === 0);
    },
  };
}
