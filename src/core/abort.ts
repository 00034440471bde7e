import { type CancelledError, cancelledError } from "./errors.js";

type Listener = (error: CancelledError) => void;

/** One event listener serves each signal, since Node warns at ten and removes them in linear time. */
const listening = new WeakMap<AbortSignal, Set<Listener>>();

function errorFor(signal: AbortSignal): CancelledError {
  return cancelledError("Cancelled by an AbortSignal", signal.reason);
}

function onAbort(this: AbortSignal): void {
  for (const listener of listening.get(this) ?? []) listener(errorFor(this));
}

/** Calls `listener` when `signal` aborts, at once if it has. Returns a function that stops listening. */
export function cancelOnAbort(signal: AbortSignal, listener: Listener): () => void {
  let listeners = listening.get(signal);
  if (listeners === undefined) listening.set(signal, (listeners = new Set()));
  if (listeners.size === 0) signal.addEventListener("abort", onAbort);
  listeners.add(listener);
  if (signal.aborted) listener(errorFor(signal));
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) {
      signal.removeEventListener("abort", onAbort);
    }
  };
}
