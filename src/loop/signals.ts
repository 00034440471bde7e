import { constants } from "node:os";
import { outOfRange } from "../core/arguments.js";
import { node } from "../core/builtins.js";
import { isDefaultLoop } from "../core/current.js";
import { InvalidStateError } from "../core/errors.js";
import type { Handle } from "../core/handle.js";
import { holdProcess, noop } from "../core/host.js";
import { handleSignal } from "../core/process-signals.js";
import type { Loop } from "../core/scope.js";
import { formatTaskTree } from "../inspect/format.js";
import { captureTree } from "../inspect/tree.js";
import { outsideTask } from "../foreign/bridges.js";

export function checkSignalName(what: string, signal: NodeJS.Signals): void {
  if (!Object.hasOwn(constants.signals, signal) || signal === "SIGKILL" || signal === "SIGSTOP") {
    throw outOfRange(what, 'the name of a signal that can be caught, such as "SIGUSR2"', signal);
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

/** The signal handlers of one loop. */
export class SignalHandlers {
  readonly #removers = new Map<NodeJS.Signals, () => void>();

  has(signal: NodeJS.Signals): boolean {
    return this.#removers.has(signal);
  }

  add(signal: NodeJS.Signals, handle: Handle): void {
    const listener = (): void => handle.core.schedule(handle);
    // Node's listeners do not keep it alive, but a program that waits for a signal is not stuck.
    const release = isDefaultLoop(handle.core) ? noop : holdProcess();
    const stopHandling = handleSignal(signal, listener);
    this.remove(signal);
    this.#removers.set(signal, () => {
      stopHandling();
      handle.cancel();
      release();
    });
  }

  remove(signal: NodeJS.Signals): boolean {
    this.#removers.get(signal)?.();
    return this.#removers.delete(signal);
  }

  clear(): void {
    for (const signal of this.#removers.keys()) this.remove(signal);
  }
}
