// The one owner of the process's signals. It has one Node listener for each that anything needs.
import { constants } from "node:os";
import { realNow, setImmediate, WINDOWS } from "./host.js";

type Signal = NodeJS.Signals;
type Handler = (signal: Signal) => void;

/** The signals that end a process which does not handle them. */
const FATAL: Signal[] = WINDOWS
  ? ["SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"]
  : ["SIGINT", "SIGTERM", "SIGHUP"];

/** STATUS_CONTROL_C_EXIT, which Windows gives after Ctrl-C, Ctrl-Break or the closing of the console. */
const ENDED_FROM_CONSOLE = 0xc000013a | 0;

const handlers = new Map<Signal, Set<Handler>>();
/** What must be done before a signal ends the process. */
const lastActs = new Set<() => void>();
const listening = new Set<Signal>();
/** Signals that have no handler for now, and may get one again. */
const standingBy = new Set<{ signal: Signal }>();

function isNeeded(signal: Signal): boolean {
  if ([...standingBy].some((each) => each.signal === signal)) return true;
  return handlers.has(signal) || (lastActs.size > 0 && FATAL.includes(signal));
}

function listen(signal: Signal): void {
  if (!listening.has(signal)) process.prependListener(signal, onSignal);
  listening.add(signal);
}

function stopListening(signal: Signal): void {
  if (listening.delete(signal)) process.off(signal, onSignal);
}

function onSignal(signal: Signal): void {
  const present = handlers.get(signal);
  if (present !== undefined) return [...present].forEach((handler) => handler(signal));
  // Stepping aside lets other listeners that ask "am I the only one?" get the true answer.
  stopListening(signal);
  if (process.listenerCount(signal) === 0) {
    if (FATAL.includes(signal)) endBy(signal);
    if (!WINDOWS) process.kill(process.pid, signal);
  }
  setImmediate(() => isNeeded(signal) && listen(signal));
}

/** Does the last acts, and ends the process as `signal` would have if nothing had listened for it. */
export function endBy(signal: Signal): never {
  for (const act of lastActs) act();
  process.removeAllListeners(signal);
  // Windows cannot raise a signal: `kill` exits with 1, or throws ENOSYS.
  if (!WINDOWS) process.kill(process.pid, signal);
  else if (signal !== "SIGTERM") process.exit(ENDED_FROM_CONSOLE);
  // Reached where the signal has no default action, as for process 1 in a container, or a late one,
  // as on Deno.
  process.exit(128 + constants.signals[signal]);
}

/** A round of Node's loop that took less than this many milliseconds can hardly have hidden a signal. */
const SHORT_ROUND = 1;
const MOST_ROUNDS = 8;

/**
 * Settles once every signal that has come has been handled. Node takes signals in only when it polls,
 * and forgets one whose listener has gone by then.
 */
export async function signalsHandled(): Promise<void> {
  const round = (): Promise<number> =>
    new Promise((resolve) => setImmediate(() => resolve(realNow())));
  let before = await round();
  for (let rounds = 1; rounds <= MOST_ROUNDS; rounds++) {
    const after = await round();
    if (after - before < SHORT_ROUND) return;
    before = after;
  }
}

/** Gives the signals that nothing needs back to the system. Call it just after `signalsHandled`. */
export function releaseSignals(): void {
  for (const signal of listening) if (!isNeeded(signal)) stopListening(signal);
}

let releasing = false;

function releaseSoon(): void {
  if (releasing) return;
  releasing = true;
  void signalsHandled().then(() => {
    releasing = false;
    releaseSignals();
  });
}

/** Calls `handler` in place of the signal's default action, until the returned function is called. */
export function handleSignal(signal: Signal, handler: Handler): () => void {
  listen(signal);
  const present = handlers.get(signal) ?? new Set();
  handlers.set(signal, present.add(handler));
  return () => {
    if (!present.delete(handler) || present.size > 0) return;
    handlers.delete(signal);
    releaseSoon();
  };
}

/**
 * Goes on listening, and takes the default action, until the returned function is called. A signal that
 * comes in the instant between Node's last poll and the removal of a listener is lost.
 */
export function standBy(signal: Signal): () => void {
  const entry = { signal };
  standingBy.add(entry);
  listen(signal);
  return () => {
    if (standingBy.delete(entry)) releaseSoon();
  };
}

/** Calls `act` if a signal is about to end the process, until the returned function is called. */
export function beforeFatalSignal(act: () => void): () => void {
  lastActs.add(act);
  FATAL.forEach(listen);
  return () => {
    if (lastActs.delete(act)) releaseSoon();
  };
}
