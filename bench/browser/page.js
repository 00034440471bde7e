// The scheduler suite's workloads, side by side in one page.
import ours from "../scheduler/asyncio-ts.js";
import effect from "../scheduler/effect.js";
import effection from "../scheduler/effection.js";

const CONTENDERS = { "asyncio-ts": ours, Effection: effection, Effect: effect };

/** Nanoseconds for each of `size` steps, after a run to warm up. */
globalThis.measure = async (name, work, size) => {
  const run = CONTENDERS[name][work];
  await run(Math.ceil(size / 5));
  const start = performance.now();
  const count = await run(size);
  const time = performance.now() - start;
  if (count !== size) throw new Error(`${name} made ${count} steps of ${work}, and not ${size}.`);
  return (time * 1e6) / size;
};
