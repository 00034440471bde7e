import { compare, measure, printTable, ratio } from "../tools.js";

const CROWDS = [
  "tasks",
  "timers",
  "cancelled timers",
  "waiters on one lock",
  "cancelled waiters on one lock",
];

export default async function ({ node, rounds }) {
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
