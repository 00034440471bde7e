import { basename, resolve as resolvePath } from "node:path";
import { noop, realNow } from "../core/support/host.js";
import {
  endBy,
  handleSignal,
  releaseSignals,
  signalsHandled,
} from "../core/support/process-signals.js";
import { OtherListeners } from "./other-listeners.js";

/** A `run`, as SIGINT and SIGTERM see it. */
export interface Interruptible {
  /** Returns false if the program handles this signal itself. */
  interrupt(signal: NodeJS.Signals): boolean;
  /** The process is about to end: let go of what would outlive it. */
  abandon(): void;
}

const SIGNALS = ["SIGINT", "SIGTERM"] as const;

const runs = new Set<Interruptible>();
let stopHandling: (() => void)[] = [];
/** The runs that are cleaning up after a signal. */
const interrupted = new Set<Interruptible>();
/** Set once a run has ended because of this signal. */
let fatal: NodeJS.Signals | undefined;
/** The program's own listeners for the signal that interrupted the runs, until they have finished. */
let others: OtherListeners | undefined;
/** The runs have cleaned up, and only those listeners keep the process. */
let waitingForOthers = false;

/** How soon after a signal npm's copy of it comes, in milliseconds. */
const ECHO = 100;
let previous = { signal: "", at: 0 };

/** Ctrl-C reaches npm as well, and npm passes it on to the program that its script names. */
function isEcho(signal: NodeJS.Signals): boolean {
  if (signal !== previous.signal || realNow() - previous.at > ECHO) return false;
  const program = process.argv[1] ?? "/";
  const words = process.env["npm_lifecycle_script"]?.split(/[\s"']+/) ?? [];
  return words.some(
    (word) => word !== "" && (word === basename(program) || resolvePath(word) === program),
  );
}

function onSignal(signal: NodeJS.Signals): void {
  const second = interrupted.size > 0 || waitingForOthers;
  const echo = second && isEcho(signal);
  previous = { signal: second ? "" : signal, at: realNow() };
  if (echo) return;
  if (waitingForOthers) return abandonAndEnd(signal);
  // That is no second request to stop, so the runs' cleanup goes on.
  if (others?.raised(signal) === true) return forgetOthers();
  for (const run of runs) {
    if (!run.interrupt(signal)) continue;
    if (second) return abandonAndEnd(signal);
    interrupted.add(run);
  }
  if (!second && interrupted.size > 0) others = OtherListeners.of(signal);
}

function forgetOthers(): void {
  others?.forget();
  others = undefined;
}

function abandonAndEnd(signal: NodeJS.Signals): never {
  for (const run of runs) run.abandon();
  endBy(signal);
}

function flushed(stream: NodeJS.WriteStream): Promise<unknown> {
  return new Promise((resolve) => stream.on("error", resolve).write("", resolve));
}

export function watchInterrupts(run: Interruptible): void {
  if (runs.size === 0) stopHandling = SIGNALS.map((signal) => handleSignal(signal, onSignal));
  runs.add(run);
}

/**
 * Stops watching for `run`. If `fatalSignal` gives one, the process ends by it once every
 * interrupted run has cleaned up and the program's own listeners have finished, and the promise
 * never settles.
 */
export async function leaveInterrupts(
  run: Interruptible,
  fatalSignal: () => NodeJS.Signals | undefined,
  grace: number,
): Promise<void> {
  await signalsHandled();
  const signal = fatalSignal();
  fatal ??= signal;
  runs.delete(run);
  interrupted.delete(run);
  // One of the listeners that are being waited for may have a run of its own.
  if (waitingForOthers) return;
  if (fatal !== undefined && interrupted.size === 0 && others !== undefined) {
    waitingForOthers = true;
    await others.finished(grace);
  }
  if (interrupted.size === 0) forgetOthers();
  if (runs.size === 0) for (const stop of stopHandling) stop();
  releaseSignals();
  if (fatal !== undefined && interrupted.size === 0) {
    await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
    abandonAndEnd(fatal);
  }
  if (signal !== undefined) await new Promise(noop);
}
