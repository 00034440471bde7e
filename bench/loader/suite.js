import { measure, printTable, ratio } from "../tools.js";

const LOOPS = {
  call: "await of an async call",
  promise: "await of a promise",
  returned: "await of an async function that returns a call",
  storedValue: "a call whose plain result is stored outside the function",
  storedPromise: "await of a call whose promise is stored outside the function",
  cleanup: "await of an async call, with a finally block that calls something",
  generator: "a step of for await",
};

export default function ({ node, scale, rounds }) {
  const rows = [];
  for (const [name, title] of Object.entries(LOOPS)) {
    const time = (...flags) =>
      measure([node, ...flags, "loader/loops.js", name, 1_000_000 * scale, flags.length > 0]);
    // The difference is a few ns, far less than a busy machine adds, so the best run of each counts.
    let [off, on] = [Infinity, Infinity];
    for (let round = 0; round < 2 * rounds; round++) {
      off = Math.min(off, time());
      on = Math.min(on, time("--import", "asyncio-ts/register"));
    }
    rows.push([title, off, on, ratio(on / off)]);
  }
  printTable("The loader, ns per step inside a task", ["Loop", "Off", "On", "Time"], rows);
}
