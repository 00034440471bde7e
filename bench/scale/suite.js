import { spawnSync } from "node:child_process";
import { compare, measure, printTable, ratio } from "../tools.js";

const CROWDS = [
  "tasks",
  "timers",
  "cancelled timers",
  "waiters on one lock",
  "cancelled waiters on one lock",
];

/** Each with its usual count. */
const BULLMQ = { "jobs cancelled": 2000, "results of 1 MiB, four servers": 100 };

function bullmq(node) {
  if (spawnSync("redis-server", ["--version"]).status !== 0)
    return console.log("Skipping BullMQ: redis-server does not run.");
  printTable(
    "BullMQ, memory in MiB",
    ["Work", "Count", "ms", "Process peak", "Redis peak", "Redis after", "Sent by Redis"],
    Object.entries(BULLMQ).flatMap(([name, usual]) =>
      [usual, 10 * usual].map((count) => [
        name,
        count,
        ...measure([node, "scale/bullmq.js", name, count]),
      ]),
    ),
  );
}

export default async function ({ node, rounds, wanted }) {
  if (wanted("loop")) await loop(node, rounds);
  if (wanted("bullmq")) bullmq(node);
  if (wanted("inspect")) await inspect(node, rounds);
}

async function inspect(node, rounds) {
  const rows = [];
  for (const [size, shape] of [
    [100, "alike"],
    [100_000, "alike"],
    [100_000, "pairs"],
  ]) {
    const run = (command) => measure([node, "scale/inspect.js", command, size, shape]);
    rows.push([size, shape, ...Object.values(await compare(["pstree", "ps"], rounds, run))]);
  }
  printTable("Looking into a live program, ms", ["Tasks", "Shape", "pstree", "ps"], rows);
}

async function loop(node, rounds) {
  const run = (...args) => measure([node, "--expose-gc", "scale/measure.js", ...args]);
  printTable(
    "Crowds, ns for each",
    ["Crowd", "100,000", "1,000,000"],
    CROWDS.map((crowd) => [crowd, run(crowd, 1e5), run(crowd, 1e6)]),
  );

  const parked = ["parked on an Event", "parked in sleep"].map((name) => [name, run(name, 1e5)]);
  printTable("Heap for a task, bytes", ["Task", "Bytes"], parked);

  const states = ["await, library unused", "await, library used"];
  const [unused, used] = Object.values(await compare(states, rounds, (state) => run(state, 5e6)));
  printTable(
    "An unrelated await, ns",
    ["Library unused", "Library used", "Ratio"],
    [[unused, used, ratio(used / unused)]],
  );
}
