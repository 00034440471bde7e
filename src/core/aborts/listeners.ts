import { node } from "../support/builtins.js";
import { dependantsOf } from "./signal-internals.js";

/** Whether anything listens to `signal`, or to one that `AbortSignal.any` made from it. */
export function hasListener(signal: AbortSignal): boolean {
  if (node.events.getEventListeners(signal, "abort").length > 0) return true;
  return dependantsOf(signal).some(hasListener);
}
