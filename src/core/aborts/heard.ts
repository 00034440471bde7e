// Clients report an abort as anything, or as nothing. So we go by whether they were listening.
import { dependantsOf } from "./signal-internals.js";
import { node } from "../support/builtins.js";
import { CancelledError, cancelledError, errorCode } from "../support/errors.js";

/** The cancels that aborted a signal which had a listener. */
export const heardCancels = new WeakSet<CancelledError>();

/** Whether anything listens to `signal`, or to one that `AbortSignal.any` made from it. */
export function hasListener(signal: AbortSignal): boolean {
  if (node.events.getEventListeners(signal, "abort").length > 0) return true;
  return dependantsOf(signal).some(hasListener);
}

/** How far down a chain of causes to look. A chain may be a circle. */
const MOST_CAUSES = 8;

/** `error`, its cause, the cause of that, and so on. */
export function causesOf(error: unknown): Partial<Error>[] {
  const chain: Partial<Error>[] = [];
  let at = error;
  for (
    ;
    typeof at === "object" && at !== null && chain.length < MOST_CAUSES;
    at = (at as Error).cause
  ) {
    chain.push(at);
  }
  return chain;
}

/** Whether `error` plainly is an abort. It may come from another realm, as Node's do under Jest. */
export function isAbortError(error: unknown): boolean {
  return causesOf(error).some(
    (each) =>
      /Abort(ed)?Error\b/.test(`${each.name} ${each.constructor?.name}`) ||
      errorCode(each) === "ABORT_ERR" ||
      errorCode(each) === "ERR_CANCELED" ||
      each instanceof CancelledError,
  );
}

/** The error that stands for `failure`, which `cancel` brought about. */
export function asCancel(cancel: CancelledError, failure: unknown): CancelledError {
  if (failure instanceof CancelledError) return failure;
  // A cancel by an AbortSignal has its reason as the cause, which says more than a bare abort does.
  if ("cause" in cancel && isAbortError(failure)) return cancel;
  return cancelledError(cancel.message, failure);
}
