import { constants } from "node:os";

/** Ends the process at once, as `signal` would have if nothing had listened for it. */
export function dieBy(signal: NodeJS.Signals): never {
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
  // Reached where the signal has no default action, as for process 1 in a container, or a late one,
  // as on Deno.
  process.exit(128 + constants.signals[signal]);
}
