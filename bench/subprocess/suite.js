import { compare, duration, headline, leadOver, measure, printTable, ratio } from "../tools.js";

export default async function ({ node, rounds }) {
  const run = (workload) => (name) => measure([node, "subprocess/measure.js", workload, name]);
  const trivial = await compare(["asyncio-ts", "child_process", "execa"], rounds, run("trivial"));
  printTable(
    "Running a trivial child to its end, µs",
    [...Object.keys(trivial), "Time against child_process"],
    [[...Object.values(trivial), ratio(trivial["asyncio-ts"] / trivial.child_process)]],
  );
  headline(
    "Run a trivial child",
    "child_process",
    duration(trivial["asyncio-ts"] * 1000),
    leadOver(trivial, "child_process"),
  );
  const piped = await compare(["asyncio-ts", "child_process"], rounds, run("pipe"));
  printTable(
    "Piping 1 GB through cat",
    ["Library", "MB a second", "Peak RSS, MB", "Speed against child_process"],
    Object.entries(piped).map(([name, { speed, rss }]) => [
      name,
      speed,
      rss,
      ratio(speed / piped.child_process.speed),
    ]),
  );
}
