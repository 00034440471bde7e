import { hasAbortListener } from "../support/host.js";
import { dependantsOf } from "./signal-internals.js";

/** Whether anything listens to `signal`, or to one that `AbortSignal.any` made from it. */
export function hasListener(signal: AbortSignal): boolean {
  if (hasAbortListener(signal)) return true;
  return dependantsOf(signal).some(hasListener);
}
