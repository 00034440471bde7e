// An added point can reject a promise that nobody awaits, which must not end the process.
import { CancelledError, TimeoutError } from "../support/errors.js";
import { setImmediate } from "../support/host.js";
import { addedPoints } from "./asker.js";
import { causesOf } from "./failures.js";

/** A cancel, or a library's wrapper around one. A timeout has its cancel as a cause, but is a failure. */
function isStrayCancel(reason: unknown): boolean {
  const first = causesOf(reason).find(
    (error) => error instanceof CancelledError || error instanceof TimeoutError,
  );
  return first instanceof CancelledError;
}

type Emit = (this: unknown, event: unknown, ...args: unknown[]) => boolean;

const emitter = process as unknown as { emit: Emit };
const filters = new WeakSet<Emit>();
const hidden = new WeakSet<object>();

/** One listener cannot keep an event from the others, so this stands in front of them all. */
function hideFromListeners(): void {
  const { emit } = emitter;
  if (filters.has(emit)) return;
  const filter: Emit = function (event, ...args) {
    if (event === "unhandledRejection" && isStrayCancel(args[0])) {
      if (args[1] instanceof Object) hidden.add(args[1]);
      return true;
    }
    if (event === "rejectionHandled" && hidden.has(args[0] as object)) return true;
    return emit.call(this, event, ...args);
  };
  filters.add(filter);
  Reflect.set(emitter, "emit", filter);
}

/** Keeps the process alive where the filter is passed by: it has been replaced, or this is not Node. */
function onUnhandled(reason: unknown): void {
  const cancelled = causesOf(reason).some((error) => error instanceof CancelledError);
  if (cancelled || process.listenerCount("unhandledRejection") > 1) return;
  // Having a listener turns Node's own handling off, so step aside and let it happen again.
  process.off("unhandledRejection", onUnhandled);
  void Promise.reject(reason);
  setImmediate(() => process.on("unhandledRejection", onUnhandled));
}

let listening = false;

function ignoreStrayCancels(): void {
  if (!listening) process.on("unhandledRejection", onUnhandled);
  listening = true;
  // On every cancel, since packages such as signal-exit put back an `emit` that they saved earlier.
  hideFromListeners();
}

/** Says that the program now has added points. */
export function addPoints(): void {
  addedPoints.exist = true;
  addedPoints.onCancel = ignoreStrayCancels;
}
