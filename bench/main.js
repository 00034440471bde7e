// Usage: npm run bench -- [suite...] [--node 24] [--scale 10] [--only name,name] [--rounds 3] [--chart]
import { execSync } from "node:child_process";
import { existsSync, rmSync, cpSync, mkdirSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { runtime } from "../scripts/runtimes.js";
import { chart } from "./chart.js";
import { headlines, printTable, withSpread } from "./tools.js";

const SUITES = [
  "scheduler",
  "scale",
  "items",
  "network",
  "http",
  "subprocess",
  "pools",
  "database",
  "loader",
  "startup",
  "browser",
];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    node: { type: "string" },
    scale: { type: "string", default: "1" },
    rounds: { type: "string", default: "3" },
    chart: { type: "boolean" },
    only: { type: "string" },
  },
});

process.chdir(import.meta.dirname);
if (!existsSync("node_modules/effect")) execSync("npm ci", { stdio: "inherit" });

// The library is measured as users get it: the built package, beside its peers.
const installed = "node_modules/asyncio-ts";
rmSync(installed, { recursive: true, force: true });
mkdirSync(installed);
for (const part of ["package.json", "dist"])
  cpSync(`../${part}`, `${installed}/${part}`, { recursive: true });

const settings = {
  node: values.node ? runtime(`node@${values.node}`) : process.execPath,
  scale: Number(values.scale),
  rounds: Number(values.rounds),
  wanted: (name) => values.only?.split(",").includes(name) ?? true,
};

const version = String(execSync(`"${settings.node}" --version`)).trim();
console.log(`Node ${version}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const suite of positionals.length > 0 ? positionals : SUITES) {
  if (!SUITES.includes(suite))
    throw new Error(`No suite "${suite}". There are ${SUITES.join(", ")}.`);
  const { default: runSuite } = await import(`./${suite}/suite.js`);
  await runSuite(settings);
}

if (headlines.length > 0) {
  const rows = headlines.map((row) => [row.work, row.ours, row.peer, withSpread(row)]);
  printTable("Summary", ["Work", "Our time", "Peer", "Our lead"], rows);
}
if (values.chart) {
  const title = `The peer's time divided by ours, on Node ${version.slice(1)}. To the right of 1x, we are faster.`;
  writeFileSync("../docs/images/performance.svg", chart(title, headlines));
}
