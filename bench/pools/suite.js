import { compare, duration, headline, leadOver, measure, printTable, ratio } from "../tools.js";

export default async function ({ node, rounds }) {
  const time = (names, ...args) =>
    compare(names, rounds, (name) => measure([node, "pools/measure.js", name, ...args]));
  const rows = [];
  for (const [ours, peer] of [
    ["threads", "Piscina"],
    ["processes", "Tinypool"],
  ]) {
    for (const [workload, title] of [
      ["serial", "one at a time"],
      ["burst", "all at once"],
    ]) {
      const times = await time([ours, peer], workload, 2);
      if (workload === "serial")
        headline(
          `A trivial job on ${ours}`,
          peer,
          duration(times[ours] * 1000),
          leadOver(times, peer, { ours }),
        );
      rows.push([
        `${ours}, ${title}`,
        times[ours],
        peer,
        times[peer],
        ratio(times[peer] / times[ours]),
      ]);
    }
  }
  printTable(
    "Trivial jobs on two workers, µs for each",
    ["Jobs", "asyncio-ts", "Peer", "Its time", "Lead"],
    rows,
  );

  const names = ["threads", "processes", "Piscina"];
  const [one, two] = [await time(names, "busy", 1), await time(names, "busy", 2)];
  printTable(
    "CPU-bound jobs, µs for each",
    ["Pool", "One worker", "Two workers", "Speed-up"],
    names.map((name) => [name, one[name], two[name], ratio(one[name] / two[name])]),
  );
}
