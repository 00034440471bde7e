import * as aio from "asyncio-ts";
import { discard, keepNothing, never, signal } from "../support/growth.js";

const limiter = new aio.RateLimiter({ limit: 1000, per: 0.001 });
const shared = aio.singleFlight((step) => step());

// The real one is tested elsewhere, and would take minutes for so many rounds.
globalThis.fetch = (_, { step }) => step().then(() => ({ body: null }));

keepNothing({
  interruptible: (step) =>
    aio.race([aio.interruptible(() => never, { discard }), aio.interruptible(step)]),
  "withSignal and currentSignal": (step) => aio.withSignal(() => (aio.currentSignal(), step())),
  uninterruptible: (step) => aio.uninterruptible(step),
  "retry and RateLimiter": (step) => aio.retry(() => step().then(() => limiter.acquire())),
  singleFlight: (step) => shared(step),
  fetch: (step) => aio.fetch("http://127.0.0.1/", { signal, step }),
});
