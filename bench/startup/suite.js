import { compare, measure, printTable } from "../tools.js";
import { loaderStartup } from "./loader.js";

export default async function ({ node, rounds }) {
  const times = await compare(["import", "require"], 7 * rounds, (how) =>
    measure([node, "startup/measure.js", how]),
  );
  printTable("Loading the package, ms", Object.keys(times), [Object.values(times)]);
  await loaderStartup(node, rounds);
}
