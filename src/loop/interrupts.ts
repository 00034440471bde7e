import { basename, resolve as resolvePath } from "node:path";
import { noop, realNow } from "../core/support/host.js";
import {
  endBy,
  handleSignal,
  releaseSignals,
  signalsHandled,
} from "../core/support/process-signals.js";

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
  const second = interrupted.size > 0;
  const echo = second && isEcho(signal);
  previous = { signal: second ? "" : signal, at: realNow() };
  if (echo) return;
  for (const run of runs) {
    if (!run.interrupt(signal)) continue;
    if (second) return abandonAndEnd(signal);
    interrupted.add(run);
  }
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
 * interrupted run has cleaned up, and the promise never settles.
 */
export async function leaveInterrupts(
  run: Interruptible,
  fatalSignal: () => NodeJS.Signals | undefined,
): Promise<void> {
  await signalsHandled();
  const signal = fatalSignal();
  fatal ??= signal;
  runs.delete(run);
  interrupted.delete(run);
  if (runs.size === 0) for (const stop of stopHandling) stop();
  releaseSignals();
  if (fatal !== undefined && interrupted.size === 0) {
    await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
    abandonAndEnd(fatal);
  }
  if (signal !== undefined) await new Promise(noop);
}
