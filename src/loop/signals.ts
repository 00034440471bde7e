import { constants } from "node:os";
import { outOfRange } from "../core/support/arguments.js";
import { node } from "../core/support/builtins.js";
import { isDefaultLoop } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { checkCallback, Handle } from "../core/scheduling/handle.js";
import { holdProcess, noop, WINDOWS } from "../core/support/host.js";
import { handleSignal, standBy } from "../core/support/process-signals.js";
import type { Loop } from "../core/scheduling/loop.js";
import { formatTaskTree } from "../inspect/format.js";
import { captureTree } from "../inspect/tree.js";
import { outsideTask } from "../foreign/bridges.js";

export function checkSignalName(what: string, signal: NodeJS.Signals): void {
  if (!Object.hasOwn(constants.signals, signal) || signal === "SIGKILL" || signal === "SIGSTOP") {
    const example = WINDOWS ? "SIGBREAK" : "SIGUSR2";
    throw outOfRange(what, `the name of a signal that can be caught, such as "${example}"`, signal);
  }
  if (!node.workerThreads.isMainThread)
    throw new InvalidStateError(`${what}: only the main thread gets signals.`);
}

/** Prints the task tree of `loop` on each `signal`, until the returned function is called. */
export function dumpOn(signal: NodeJS.Signals, loop: Loop): () => void {
  const dump = (): void =>
    void process.stderr.write(`${formatTaskTree(outsideTask(() => captureTree(loop)))}\n`);
  return handleSignal(signal, dump);
}

interface Installed {
  readonly handle: Handle;
  /** While the loop is stopped, the signal does what it would without a handler. */
  stopHandling: () => void;
}

const installed = new WeakMap<Loop, Map<NodeJS.Signals, Installed>>();

function startHandling(signal: NodeJS.Signals, handle: Handle): () => void {
  const loop = handle.core;
  const stop = handleSignal(signal, () => loop.schedule(handle));
  // Node's listeners do not keep it alive, but a program that waits for a signal is not stuck.
  const release = loop.running && !isDefaultLoop(loop) ? holdProcess() : noop;
  return () => (stop(), release());
}

export function hasSignalHandler(loop: Loop, signal: NodeJS.Signals): boolean {
  return installed.get(loop)?.has(signal) === true;
}

export function addSignalHandler(
  loop: Loop,
  signal: NodeJS.Signals,
  callback: (...args: never[]) => unknown,
  args: unknown[],
): void {
  checkSignalName("addSignalHandler(): signal", signal);
  checkCallback(loop, "addSignalHandler", callback);
  removeSignalHandler(loop, signal);
  const handle = new Handle(loop, callback, args);
  const handlers = installed.get(loop) ?? new Map<NodeJS.Signals, Installed>();
  installed.set(
    loop,
    handlers.set(signal, { handle, stopHandling: startHandling(signal, handle) }),
  );
}

export function removeSignalHandler(loop: Loop, signal: NodeJS.Signals): boolean {
  checkSignalName("removeSignalHandler(): signal", signal);
  const handler = installed.get(loop)?.get(signal);
  handler?.stopHandling();
  handler?.handle.cancel();
  return installed.get(loop)?.delete(signal) === true;
}

export function removeSignalHandlers(loop: Loop): void {
  for (const signal of installed.get(loop)?.keys() ?? []) removeSignalHandler(loop, signal);
}

/** Call it when `loop` has started or stopped running. */
export function reviewSignalHandlers(loop: Loop): void {
  for (const [signal, handler] of installed.get(loop) ?? []) {
    handler.stopHandling();
    handler.stopHandling = loop.running ? startHandling(signal, handler.handle) : standBy(signal);
  }
}
