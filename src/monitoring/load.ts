// Tasks and pools are counted when the SDK collects, so making a task or a job costs nothing more.
import type { BatchObservableResult, Meter } from "@opentelemetry/api";
import { Task } from "../core/futures/task.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Scope } from "../core/scopes/scope.js";
import { openLoops } from "../inspect/remote.js";

/** Returns a function that stops it. */
export function observeLoad(meter: Meter): () => void {
  const live = meter.createObservableUpDownCounter("asyncio.tasks.live", {
    description: "Tasks that are not done",
    unit: "{task}",
  });
  const queued = meter.createObservableUpDownCounter("asyncio.pool.jobs.queued", {
    description: "Jobs that wait for a worker",
    unit: "{job}",
  });
  const busy = meter.createObservableUpDownCounter("asyncio.pool.workers.busy", {
    description: "Workers that run a job",
    unit: "{worker}",
  });
  const limit = meter.createObservableUpDownCounter("asyncio.pool.workers.limit", {
    description: "The most workers that the pools may have",
    unit: "{worker}",
  });
  const instruments = [live, queued, busy, limit];
  /** An SDK repeats the last value of a series that is left out, so a pool that has gone reads 0. */
  const kinds = new Set<string>();

  function observe(result: BatchObservableResult): void {
    const loops = openLoops();
    result.observe(live, sum(loops, countTasks));
    const pools = loops.flatMap(({ resources }) =>
      [...resources].flatMap((resource) => resource.load?.() ?? []),
    );
    for (const { name } of pools) kinds.add(name);
    for (const kind of kinds) {
      const alike = pools.filter(({ name }) => name === kind);
      const attributes = { "asyncio.pool.kind": kind };
      for (const [gauge, field] of [
        [queued, "queued"],
        [busy, "busy"],
        [limit, "workers"],
      ] as const) {
        const total = sum(alike, (pool) => pool[field]);
        result.observe(gauge, total, attributes);
      }
    }
  }

  meter.addBatchObservableCallback(observe, instruments);
  return () => meter.removeBatchObservableCallback(observe, instruments);
}

/** A request's latent task counts too, and is not made for it. */
function countTasks({ root }: Loop): number {
  let count = 0;
  for (let at = root.first; at !== undefined; at = at.next) {
    if (!(at instanceof Scope)) continue;
    if (at.owner instanceof Task || at.owner?.makeTask !== undefined) count++;
  }
  return count;
}

function sum<T>(items: T[], count: (item: T) => number): number {
  return items.reduce((total, item) => total + count(item), 0);
}
