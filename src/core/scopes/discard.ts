import { checkFunction, checkOptions } from "../support/arguments.js";
import { Handle } from "../scheduling/handle.js";
import type { Loop } from "../scheduling/loop.js";

/** For a call that may end without giving its caller the value that it waited for. */
export interface DiscardOptions<T> {
  /** Is given, exactly once, a value that no caller will get, so that it can release it. */
  discard?: ((value: T) => unknown) | undefined;
}

export type Discard = (value: never) => unknown;

/** Checks the options of `call`, of which `discard` is one. */
export function discardOf(
  call: string,
  options: DiscardOptions<never> | undefined,
  known = ["discard"],
): Discard | undefined {
  // As in `promises.map(interruptible)`, where it is the index.
  if (typeof options === "number" && known.length === 1) return undefined;
  checkOptions(call, options, known);
  if (options?.discard !== undefined) checkFunction(`${call}: discard`, options.discard);
  return options?.discard;
}

/** Gives up `value`. `discard` runs in no task, so the cancel that caused this cannot stop it. */
export function drop(loop: Loop, by: string, value: unknown, discard: Discard | undefined): void {
  if (discard === undefined) loop.observer?.dropped(by, value);
  else new Handle(loop, discard, [value]).call();
}
