// Promises that nobody awaits, which a cancel must not turn into the end of the process.
import { node } from "../../core/support/builtins.js";
import { currentLoop } from "../../core/scheduling/current.js";
import { CancelledError } from "../../core/support/errors.js";
import { setImmediate } from "../../core/support/host.js";
import { isLazy } from "./values.js";

/** Takes over the promises among `values`, which a check is about to leave unawaited. */
export function adoptStrays(values: unknown[]): void {
  const { reports } = currentLoop();
  const report = (exception: unknown): void => {
    if (exception instanceof CancelledError) return;
    reports.failure({
      message: "A promise failed after a cancel had left it unawaited",
      exception,
    });
  };
  for (const value of values.flat()) {
    if (node.util.types.isPromise(value) && !isLazy(value)) value.then(undefined, report);
  }
}

function onUnhandled(reason: unknown): void {
  if (reason instanceof CancelledError || process.listenerCount("unhandledRejection") > 1) return;
  // Having a listener turns Node's own handling off, so step aside and let it happen again.
  process.off("unhandledRejection", onUnhandled);
  void Promise.reject(reason);
  setImmediate(() => process.on("unhandledRejection", onUnhandled));
}

let listening = false;

/** From now on a cancel that escapes an async function which nobody awaits is no failure. */
export function ignoreStrayCancels(): void {
  if (!listening) process.on("unhandledRejection", onUnhandled);
  listening = true;
}
