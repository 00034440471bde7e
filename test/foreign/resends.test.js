// Without the loader, `fetch` refuses only the very request that a standing cancel has stopped.
// asyncio-ts: off
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { createTask, fetch, retry, sleep, timeout } from "asyncio-ts";
import { foreign, now, real } from "../support/harness.js";
import { HOST } from "../support/network.js";

/** Runs `use` beside a server that never answers its first request. Gives what arrived. */
async function arrivals(use) {
  const [actions, stuck] = [[], foreign()];
  const server = createServer((request, response) => {
    if (actions.push(request.headers["x-action"] ?? request.method) === 1) stuck.resolve();
    else response.end();
  });
  await once(server.listen(0, HOST), "listening");
  try {
    await use(`http://${HOST}:${server.address().port}/`, stuck.promise);
  } finally {
    await new Promise((resolve) => server.close(resolve).closeAllConnections());
  }
  return actions;
}

/** Cancels a request with the headers `first`, whose cleanup sends one with those from `next`. */
function resent(first, next) {
  return arrivals(async (url, stuck) => {
    const call = (headers) => fetch(url, { method: "POST", headers, body: '{"job":7}' });
    const task = createTask(() => call(first).finally(() => call(next(first))));
    await stuck;
    await task.cancelAndWait();
  });
}

real("cleanup that differs only in a header is sent", async () => {
  const changes = [
    () => ({ "x-action": "Abort" }),
    () => new Headers({ "X-Action": "Abort" }),
    (reused) => Object.assign(reused, { "x-action": "Abort" }),
  ];
  for (const next of changes) {
    assert.deepEqual(await resent({ "x-action": "Wait" }, next), ["Wait", "Abort"]);
  }
});

real("a client's next try is refused, though it counts its tries in a header", async () => {
  const headers = (count) => ({ "x-action": "Wait", "x-stainless-retry-count": count });
  assert.deepEqual(await resent(headers("0"), () => headers("1")), ["Wait"]);
});

real("cleanup may retry a request that only its own timeout stopped", async () => {
  let status;
  const actions = await arrivals(async (url, stuck) => {
    const release = (attempt) =>
      timeout(null, (deadline) => {
        if (attempt === 1) void stuck.then(() => deadline.reschedule(now()));
        return fetch(url, { method: "DELETE" });
      });
    const cleanUp = async () => ({ status } = await retry(release, { delay: 1 }));
    await createTask(() => sleep(Infinity).finally(cleanUp), { eager: true }).cancelAndWait();
  });
  assert.deepEqual([status, actions], [200, ["DELETE", "DELETE"]]);
});
