import { startMariadb } from "../../test/support/mariadb.js";
import { startPostgres } from "../../test/support/postgres.js";
import { compare, duration, leadOver, measure, printTable, withSpread } from "../tools.js";

const SERVERS = { pg: startPostgres, mysql2: startMariadb, postgres: startPostgres };

export default async function ({ node, scale, rounds, wanted }) {
  const rows = [];
  for (const [name, startServer] of Object.entries(SERVERS).filter(([each]) => wanted(each))) {
    const { stop, ...address } = await startServer();
    const results = await compare(["plain", "adapted"], rounds, (form) =>
      measure([
        node,
        "database/queries.js",
        name,
        JSON.stringify(address),
        20_000 * scale,
        form === "adapted",
      ]),
    ).finally(stop);
    const cost = leadOver(results, "adapted", { ours: "plain" });
    rows.push([name, duration(results.plain), duration(results.adapted), withSpread(cost)]);
  }
  printTable(
    "CPU time for a trivial query through a pool",
    ["Driver", "Plain", "With the adapter", "Time"],
    rows,
  );
}
