import {
  compare,
  duration,
  headline,
  leadOver,
  measure,
  printTable,
  withSpread,
} from "../tools.js";

const LIBRARIES = { "asyncio-ts": "asyncio-ts", effect: "Effect", effection: "Effection" };

const WORKLOADS = {
  merge: "Merge four async generators",
  batch: "Batch an async generator by 100, within a second",
  broadcast: "Broadcast to four subscribers",
};

export default async function ({ node, rounds, scale, wanted }) {
  const size = Math.max(1, Math.round(200 / scale)) * 400;
  const rows = [];
  for (const [workload, title] of Object.entries(WORKLOADS)) {
    if (!wanted(workload)) continue;
    const times = await compare(Object.keys(LIBRARIES), rounds, (library) =>
      measure([node, "items/measure.js", library, workload, size]),
    );
    const peer = times.effect < times.effection ? "effect" : "effection";
    const lead = leadOver(times, peer);
    rows.push([title, ...Object.values(times), withSpread(lead)]);
    headline(title, LIBRARIES[peer], duration(times["asyncio-ts"]), lead);
  }
  printTable(
    "Streams of items, ns an item",
    ["Work", ...Object.values(LIBRARIES), "Our lead over the faster"],
    rows,
  );
}
