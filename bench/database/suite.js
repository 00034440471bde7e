import { fork } from "node:child_process";
import { once } from "node:events";
import { startMariadb } from "../../test/support/mariadb.js";
import { startPostgres } from "../../test/support/postgres.js";
import { compare, duration, leadOver, printTable, withSpread } from "../tools.js";

const SERVERS = { pg: startPostgres, mysql2: startMariadb, postgres: startPostgres };
const FORMS = ["plain", "adapted"];
/** V8's compiler threads count as CPU time, and are busy for about this many queries. */
const WARM_UP = 40_000;

async function startClient(node, name, address, form) {
  const args = [name, JSON.stringify(address), String(form === "adapted")];
  const child = fork("database/queries.js", args, { execPath: node });
  await once(child, "message");
  return {
    batch: async (count) => (child.send(count), (await once(child, "message"))[0]),
    end: () => (child.send(0), once(child, "exit")),
  };
}

// The two processes take short turns, since a query's time drifts by more than the difference.
export default async function ({ node, scale, rounds, wanted }) {
  const rows = [];
  for (const [name, startServer] of Object.entries(SERVERS).filter(([each]) => wanted(each))) {
    const { stop, ...address } = await startServer();
    const clients = {};
    for (const form of FORMS) {
      clients[form] = await startClient(node, name, address, form);
      await clients[form].batch(WARM_UP);
    }
    const results = await compare(FORMS, 7 * rounds, (form) => clients[form].batch(1000 * scale));
    for (const form of FORMS) await clients[form].end();
    await stop();
    const cost = leadOver(results, "adapted", { ours: "plain" });
    rows.push([name, duration(results.plain), duration(results.adapted), withSpread(cost)]);
  }
  printTable(
    "CPU time for a trivial query through a pool",
    ["Driver", "Plain", "With the adapter", "Time"],
    rows,
  );
}
