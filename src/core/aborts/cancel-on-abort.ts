import { type CancelledError, cancelledError } from "../support/errors.js";
import { HAS_PROCESS, holdProcess } from "../support/host.js";
import { isTimed } from "./signal-internals.js";

type Listener = (error: CancelledError) => void;

/** One event listener serves each signal, since Node warns at ten and removes them in linear time. */
const listening = new WeakMap<AbortSignal, Set<Listener>>();

/** The signals among them that are sure to abort, and what keeps the process alive until they do. */
const timed = new Set<AbortSignal>();
let releaseProcess: (() => void) | undefined;

/** For a loop that seems stuck. Returns true if a signal is yet to cancel something, and waits for it. */
export function awaitTimedSignal(): boolean {
  if (timed.size > 0) releaseProcess ??= holdProcess();
  return timed.size > 0;
}

function forget(signal: AbortSignal): void {
  if (!timed.delete(signal)) return;
  releaseProcess?.();
  releaseProcess = undefined;
}

function errorFor(signal: AbortSignal): CancelledError {
  return cancelledError("Cancelled by an AbortSignal", signal.reason);
}

function onAbort(this: AbortSignal, event: Event): void {
  // Under older compatibility dates, workerd gives a listener no `this`.
  const signal = HAS_PROCESS ? this : (event.target as AbortSignal);
  forget(signal);
  for (const listener of listening.get(signal) ?? []) listener(errorFor(signal));
}

/** Calls `listener` when `signal` aborts, at once if it has. Returns a function that stops listening. */
export function cancelOnAbort(signal: AbortSignal, listener: Listener): () => void {
  let listeners = listening.get(signal);
  if (listeners === undefined) listening.set(signal, (listeners = new Set()));
  if (listeners.size === 0) {
    signal.addEventListener("abort", onAbort);
    if (!signal.aborted && isTimed(signal)) timed.add(signal);
  }
  listeners.add(listener);
  if (signal.aborted) listener(errorFor(signal));
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) {
      signal.removeEventListener("abort", onAbort);
      forget(signal);
    }
  };
}
