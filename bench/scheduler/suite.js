import { compare, measure, printTable, pythons, ratio } from "../tools.js";

const WORKLOADS = {
  spawn: ["start tasks that yield once, and join them", 100_000],
  switch: ["100 tasks yielding in turn", 500_000],
  queue: ["round trip through two queues", 100_000],
  cancel: ["start tasks that park, cancel and join them", 100_000],
  timeout: ["enter and leave a timeout around one yield", 50_000],
  lock: ["contended lock, 100 tasks", 100_000],
};

/** The contenders that do not have every workload. */
const ONLY = {
  effection: ["spawn", "switch", "queue", "cancel", "timeout"],
  "async-mutex": ["lock"],
  engine: ["spawn", "switch", "cancel"],
};
const takesPart = (name, workload) => ONLY[name]?.includes(workload) ?? true;

export default async function ({ node, scale, rounds, wanted }) {
  const python = pythons();
  const peers = ["effect", "effection", "async-mutex", ...Object.keys(python)].filter(wanted);
  const names = ["asyncio-ts", ...peers, ...["promises", "engine"].filter(wanted)];
  const rows = [];
  for (const [workload, [title, size]] of Object.entries(WORKLOADS)) {
    const contenders = names.filter((name) => takesPart(name, workload));
    const times = await compare(contenders, rounds, (name) => {
      const program =
        name in python ? [python[name], "scheduler/peer.py"] : [node, "scheduler/measure.js"];
      return measure([...program, name, workload, size * scale]);
    });
    const fastest = Math.min(...peers.map((name) => times[name] ?? Infinity));
    rows.push([title, ...names.map((name) => times[name]), ratio(fastest / times["asyncio-ts"])]);
  }
  printTable(
    "Scheduler, ns per operation",
    ["Workload", ...names, "Lead over the fastest library"],
    rows,
  );
}
