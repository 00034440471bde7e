import { type MeterProvider, metrics } from "@opentelemetry/api";
import { type Monitor, monitor } from "../core/futures/channels.js";
import { badArgument, checkOptions } from "../core/support/arguments.js";
import { InvalidStateError } from "../core/support/errors.js";
import { observeLoad } from "./load.js";
import { measureLoopDelay } from "./loop-delay.js";
import { SpanMarks } from "./span-marks.js";

export interface InstrumentOptions {
  /** Where the metrics go. The default is the global provider, so start your SDK first. */
  meterProvider?: MeterProvider | undefined;
}

/**
 * Records OpenTelemetry metrics for every loop of this thread, and marks the spans whose work a cancel
 * or a deadline ends. Returns a function that stops both.
 * @throws {InvalidStateError} It is on already.
 * @example
 * sdk.start();
 * instrument();
 */
export function instrument(options?: InstrumentOptions): () => void {
  checkOptions("instrument()", options, ["meterProvider"]);
  const { meterProvider = metrics.getMeterProvider() } = options ?? {};
  if (typeof meterProvider?.getMeter !== "function") {
    throw badArgument("instrument(): meterProvider", "a MeterProvider", meterProvider);
  }
  if (monitor.current !== undefined) {
    throw new InvalidStateError(
      "instrument() is on already. Call it once, or first call the function that it returned.",
    );
  }
  const meter = meterProvider.getMeter("asyncio-ts");
  const timeouts = meter.createCounter("asyncio.timeouts", {
    description: "Deadlines that threw TimeoutError, by whether their work had stopped",
    unit: "{timeout}",
  });
  const overdue = meter.createCounter("asyncio.cancels.overdue", {
    description: "Cancels that had not ended their work after 5 s",
    unit: "{cancel}",
  });
  const unretrieved = meter.createCounter("asyncio.failures.unretrieved", {
    description: "Failed tasks and futures whose error nobody took within 100 ms",
    unit: "{failure}",
  });
  // An alert on a rate misses the first event of a series that did not exist before it.
  for (const stopped of [true, false]) timeouts.add(0, { "asyncio.stopped": stopped });
  overdue.add(0);
  unretrieved.add(0);

  const marks = new SpanMarks();
  const own: Monitor = {
    began: (member) => marks.began(member),
    cancelThrown: (member, error) => marks.cancelThrown(member, error),
    checkThrew: (scope, error) => marks.checkThrew(scope, error),
    timedOut(scope, error) {
      timeouts.add(1, { "asyncio.stopped": error.stopped });
      marks.timedOut(scope, error);
    },
    overdue: () => overdue.add(1),
    unretrieved: () => unretrieved.add(1),
  };
  const stops = [observeLoad(meter), measureLoopDelay(meter)];
  monitor.current = own;
  return () => {
    if (monitor.current !== own) return;
    monitor.current = undefined;
    for (const stop of stops) stop();
  };
}
