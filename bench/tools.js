import { execFileSync, spawnSync } from "node:child_process";
import { python313 } from "../test/support/python.js";

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

/** Runs one measurement in a process of its own, which prints its figures as JSON. */
export function measure([command, ...args], env = python313.env) {
  const options = { env, timeout: 600_000, stdio: ["ignore", "pipe", "inherit"] };
  return JSON.parse(String(execFileSync(command, args.map(String), options)));
}

const samplesOf = new WeakMap();

/** Measures each contender in turn, `rounds` times over, so that drift in the machine hits all alike. */
export async function compare(contenders, rounds, measureOne) {
  const samples = Object.fromEntries(contenders.map((name) => [name, []]));
  // A run of over ten seconds has averaged the noise out by itself, and is not repeated.
  const slow = new Set();
  for (let round = 0; round < rounds; round++) {
    for (const name of contenders) {
      if (slow.has(name)) continue;
      const start = performance.now();
      samples[name].push(await measureOne(name));
      if (performance.now() - start > 10_000) slow.add(name);
    }
  }
  const middle = (list) =>
    typeof list[0] === "object"
      ? Object.fromEntries(
          Object.keys(list[0]).map((key) => [key, median(list.map((each) => each[key]))]),
        )
      : median(list);
  const medians = Object.fromEntries(contenders.map((name) => [name, middle(samples[name])]));
  samplesOf.set(medians, samples);
  return medians;
}

/**
 * The peer's cost divided by ours, in each round of a `compare`: the median, the least and the most.
 * `cost` is given one contender's result.
 */
export function leadOver(results, peer, { ours = "asyncio-ts", cost = (result) => result } = {}) {
  const samples = samplesOf.get(results);
  if (samples[peer] === undefined) return undefined;
  const leads = samples[ours].map(
    (own, round) => cost(samples[peer][round] ?? samples[peer][0]) / cost(own),
  );
  return { lead: median(leads), least: Math.min(...leads), most: Math.max(...leads) };
}

export const withSpread = (found) =>
  found && `${ratio(found.lead)} (${found.least.toFixed(2)} to ${found.most.toFixed(2)})`;

/** The rows of the summary and the chart, which the suites add as they run. */
export const headlines = [];

export function headline(work, peer, ours, found) {
  if (found !== undefined) headlines.push({ work, peer, ours, ...found });
}

/** A time in ns, with the unit that suits it. */
export const duration = (ns) =>
  ns >= 1e6
    ? `${(ns / 1e6).toFixed(1)} ms`
    : ns < 1000
      ? `${ns.toFixed(0)} ns`
      : `${(ns / 1000).toFixed(1)} µs`;

function cell(value) {
  if (typeof value !== "number") return value ?? "-";
  return value.toLocaleString("en-US", { maximumFractionDigits: value < 100 ? 1 : 0 });
}

export const ratio = (value) => (Number.isFinite(value) ? `${value.toFixed(2)}x` : "-");

export function printTable(title, header, rows) {
  const lines = [header, header.map(() => "---"), ...rows].map(
    (row) => `| ${row.map(cell).join(" | ")} |`,
  );
  console.log(`\n${title}\n\n${lines.join("\n")}`);
}

/** The Python peers that this machine has, each as the start of a command. */
export function pythons() {
  const candidates = {
    CPython: [python313.command, "import sys; assert sys.version_info[:2] == (3, 13)"],
    uvloop: [process.env.UVLOOP_PYTHON ?? "/usr/bin/python3", "import uvloop"],
  };
  const found = {};
  for (const [name, [command, check]] of Object.entries(candidates)) {
    if (spawnSync(command, ["-c", check], { env: python313.env }).status === 0)
      found[name] = command;
    else console.log(`Skipping ${name}: \`${command} -c "${check}"\` fails.`);
  }
  return found;
}
