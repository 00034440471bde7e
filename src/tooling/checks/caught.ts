import { AddedPoint } from "../../core/cancels/added.js";
import type { Cancel } from "../../core/cancels/cancel.js";
import { causesOf } from "../../core/cancels/failures.js";
import { scopeStorage } from "../../core/scheduling/current.js";
import { CancelledError } from "../../core/support/errors.js";

export interface Caught {
  readonly cancel: Cancel;
  /** What to throw on. */
  readonly error: CancelledError;
}

/** Tells whether a `catch` has taken a cancel that stands. `since` is as for an added point. */
export function caughtCancel(failure: unknown, since: number): Caught | undefined {
  const scope = scopeStorage.getStore();
  const point = new AddedPoint(since);
  const cancels = point
    .cancelledAround(scope)
    .flatMap(({ cancelled }) => (cancelled!.standing === undefined ? [] : cancelled!))
    .toReversed();
  if (cancels.length === 0) return undefined;
  let error = failure;
  for (let at = scope; at !== undefined && !point.isExemptIn(at); at = at.parent) {
    error = at.explain(error);
  }
  const causes = causesOf(error);
  const cancel = cancels.find(({ standing }) => causes.includes(standing!));
  // A child or a library call may have made another error of it on the way.
  if (error instanceof CancelledError) return { cancel: cancel ?? cancels[0]!, error };
  return cancel && { cancel, error: cancel.standing! };
}
