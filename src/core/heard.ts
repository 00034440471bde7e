// Clients report an abort as anything, or as nothing. So we go by whether they were listening.
import { node } from "./builtins.js";
import { CancelledError, cancelledError, errorCode } from "./errors.js";

/** The cancels that aborted a signal which had a listener. */
export const heardCancels = new WeakSet<CancelledError>();

/** Whether anything listens to `signal`, or to one that `AbortSignal.any` made from it. */
export function hasListener(signal: AbortSignal): boolean {
  if (node.events.getEventListeners(signal, "abort").length > 0) return true;
  return dependantsOf(signal).some(hasListener);
}

/** `AbortSignal.any` adds no listener to its sources. Node lists its signals on them instead. */
function dependantsOf(signal: AbortSignal): AbortSignal[] {
  const key = Object.getOwnPropertySymbols(signal).find(
    ({ description }) => description === "kDependantSignals",
  );
  const references = (key && Reflect.get(signal, key)) as Set<WeakRef<AbortSignal>> | undefined;
  return [...(references ?? [])].flatMap((reference) => reference.deref() ?? []);
}

/** How far down a chain of causes to look. A chain may be a circle. */
const MOST_CAUSES = 8;

/** Whether `error` plainly is an abort. It may come from another realm, as Node's do under Jest. */
export function isAbortError(error: unknown): boolean {
  let at = error as Error | null | undefined;
  for (let depth = 0; typeof at === "object" && at !== null && depth < MOST_CAUSES; depth++) {
    if (at instanceof CancelledError) return true;
    if (/Abort(ed)?Error\b/.test(`${at.name} ${at.constructor?.name}`)) return true;
    if (errorCode(at) === "ABORT_ERR" || errorCode(at) === "ERR_CANCELED") return true;
    at = at.cause as Error | null | undefined;
  }
  return false;
}

/** The error that stands for `failure`, which `cancel` brought about. */
export function asCancel(cancel: CancelledError, failure: unknown): CancelledError {
  if (failure instanceof CancelledError) return failure;
  // A cancel by an AbortSignal has its reason as the cause, which says more than a bare abort does.
  if ("cause" in cancel && isAbortError(failure)) return cancel;
  return cancelledError(cancel.message, failure);
}
