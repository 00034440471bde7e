// Usage: node client.js <whose fetch> <url>. Each message is a count of requests to make, and is
// answered with the CPU time for one, in ns.
import assert from "node:assert/strict";

const [whose, url] = process.argv.slice(2);
const library = whose === "asyncio-ts" && (await import("asyncio-ts"));
const AT_ONCE = 10;

/** A request that cannot be aborted is spared Node's own work on the signal, which ours needs. */
const get = {
  "asyncio-ts": () => library.fetch(url),
  Node: () => fetch(url),
  "Node, with a signal": () => fetch(url, { signal: new AbortController().signal }),
}[whose];

async function ask(count) {
  for (let i = 0; i < count; i++) assert.equal((await (await get()).json()).name, "Ada");
}

const start = library ? library.createTask : (work) => work();

process.on("disconnect", () => process.exit());
process.on("message", async (count) => {
  const before = process.cpuUsage();
  await Promise.all(Array.from({ length: AT_ONCE }, () => start(() => ask(count / AT_ONCE))));
  const { user, system } = process.cpuUsage(before);
  process.send(((user + system) * 1000) / count);
});
process.send("ready");
