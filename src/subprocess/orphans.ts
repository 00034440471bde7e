import { dieBy } from "../core/die.js";
import { setImmediate } from "../core/host.js";

/** The children that must not outlive this process. */
const alive = new Set<{ destroy(): void }>();

let guarding = false;

const FATAL = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

function killAll(): void {
  for (const child of alive) child.destroy();
}

/** Acts only where the signal would have ended the process, had this not been listening. */
function onSignal(signal: NodeJS.Signals): void {
  // Stepping aside lets other listeners that ask "am I the only one?" get the true answer.
  process.off(signal, onSignal);
  if (process.listenerCount(signal) === 0) {
    killAll();
    dieBy(signal);
  }
  setImmediate(() => alive.size > 0 && listen(signal));
}

function listen(signal: NodeJS.Signals): void {
  if (!process.listeners(signal).includes(onSignal)) process.prependListener(signal, onSignal);
}

/** Kills `child` if the process exits, or is ended by a signal, before {@link release}. */
export function guard(child: { destroy(): void }): void {
  alive.add(child);
  if (guarding) return;
  guarding = true;
  process.on("exit", killAll);
  FATAL.forEach(listen);
}

export function release(child: { destroy(): void }): void {
  // Not at once, since the next child often follows, and listening for signals is not free.
  if (alive.delete(child) && alive.size === 0) setImmediate(standDown);
}

function standDown(): void {
  if (alive.size > 0) return;
  guarding = false;
  process.off("exit", killAll);
  for (const signal of FATAL) process.off(signal, onSignal);
}
