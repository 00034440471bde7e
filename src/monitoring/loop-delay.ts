// Node's own measure of delay misses a long line of ready tasks, since the loop lets Node have a turn
// every millisecond. So a probe waits for one of Node's timers, and then stands in that line.
import type { Meter } from "@opentelemetry/api";
import type { Loop } from "../core/scheduling/loop.js";
import { clearTimeout, realNow, setTimeout } from "../core/support/host.js";
import { openLoops } from "../inspect/remote.js";

/** Milliseconds between probes. */
const INTERVAL = 100;
/** In seconds. The SDK's default buckets are meant for milliseconds. */
const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** Returns a function that stops it. */
export function measureLoopDelay(meter: Meter): () => void {
  const delay = meter.createHistogram("asyncio.loop.delay", {
    description: "How long a task that is due waits for its turn",
    unit: "s",
    advice: { explicitBucketBoundaries: BUCKETS },
  });
  const probed = new WeakSet<Loop>();
  let timer: NodeJS.Timeout;

  function probe(loop: Loop, due: number): void {
    probed.add(loop);
    loop.schedule({
      run() {
        probed.delete(loop);
        delay.record(Math.max(0, realNow() - due) / 1000);
        return false;
      },
    });
  }

  function arm(): void {
    const due = realNow() + INTERVAL;
    timer = setTimeout(() => {
      for (const loop of openLoops()) {
        if (loop.running && !loop.clock.virtual && !probed.has(loop)) probe(loop, due);
      }
      arm();
    }, INTERVAL);
    timer.unref();
  }

  arm();
  return () => clearTimeout(timer);
}
