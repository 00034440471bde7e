import {
  compare,
  duration,
  headline,
  leadOver,
  measure,
  printTable,
  pythons,
  withSpread,
} from "../tools.js";

/** Each with its title, its size, and the workload that is its bare yield. */
const WORKLOADS = {
  switch: ["Switch among 100 tasks", 500_000],
  yield: ["Yield, in a task that runs alone", 100_000],
  spawn: ["Start a task and join it", 100_000, "switch"],
  cancel: ["Start, cancel and join a crowd", 100_000],
  queue: ["Round trip through two queues", 100_000],
  timeout: ["Enter and leave a timeout", 50_000, "yield"],
  lock: ["Pass on a contended lock", 100_000, "yield"],
};

/** The contenders that do not have every workload. */
const ONLY = {
  effection: ["spawn", "switch", "yield", "queue", "cancel", "timeout"],
  "async-mutex": ["yield", "lock"],
  engine: ["spawn", "cancel"],
};
const takesPart = (name, workload) => ONLY[name]?.includes(workload) ?? true;

const NAMES = { effect: "Effect", effection: "Effection" };

export default async function ({ node, scale, rounds, wanted }) {
  const python = pythons();
  const peers = ["effect", "effection", "async-mutex", ...Object.keys(python)].filter(wanted);
  const names = ["asyncio-ts", ...peers, ...["promises", "engine"].filter(wanted)];
  const time = (name, workload) => {
    const program =
      name in python ? [python[name], "scheduler/peer.py"] : [node, "scheduler/measure.js"];
    return measure([...program, name, workload, WORKLOADS[workload][1] * scale]);
  };
  const rows = [];
  for (const [workload, [title, , bare]] of Object.entries(WORKLOADS)) {
    const contenders = names.filter((name) => takesPart(name, workload));
    // Yields differ: Effect's is a setImmediate when it runs alone, and async-mutex has only `await null`.
    const times = await compare(contenders, rounds, (name) => {
      const whole = time(name, workload);
      return { whole, net: bare && takesPart(name, bare) ? whole - time(name, bare) : whole };
    });
    for (const kind of bare ? ["whole", "net"] : ["whole"]) {
      const [fastest] = peers
        .filter((name) => name in times)
        .sort((a, b) => times[a][kind] - times[b][kind]);
      const lead = leadOver(times, fastest, { cost: (result) => result[kind] });
      const work = kind === "net" ? `${title}, less its yield` : title;
      rows.push([work, ...names.map((name) => times[name]?.[kind]), withSpread(lead)]);
      if (workload !== "yield")
        headline(work, NAMES[fastest] ?? fastest, duration(times["asyncio-ts"][kind]), lead);
    }
  }
  printTable(
    "Scheduler, ns per operation",
    ["Workload", ...names, "Lead over the fastest library"],
    rows,
  );
}
