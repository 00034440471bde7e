import { compare, measure, printTable, ratio } from "../tools.js";

const LOOPS = {
  call: "await of an async call",
  promise: "await of a promise",
  cleanup: "the same call, with a finally block that calls something",
  generator: "a step of for await",
};

export default async function ({ node, scale, rounds }) {
  const rows = [];
  for (const [name, title] of Object.entries(LOOPS)) {
    const { off, on } = await compare(["off", "on"], rounds, (loader) => {
      const flags = loader === "on" ? ["--import", "asyncio-ts/register"] : [];
      return measure([node, ...flags, "loader/loops.js", name, 1_000_000 * scale, loader === "on"]);
    });
    rows.push([title, off, on, ratio(on / off)]);
  }
  printTable("The loader, ns per step inside a task", ["Loop", "Off", "On", "Time"], rows);
}
