import { types } from "../../core/support/host.js";
import { currentLoop } from "../../core/scheduling/current.js";
import { CancelledError } from "../../core/support/errors.js";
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
    if (types.isPromise(value) && !isLazy(value)) value.then(undefined, report);
  }
}
