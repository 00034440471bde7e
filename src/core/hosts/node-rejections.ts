// Keeps chosen unhandled rejections from ending the process.
import { setImmediate } from "./node-timers.js";

type Emit = (this: unknown, event: unknown, ...args: unknown[]) => boolean;

type Test = (reason: unknown) => boolean;

let isHidden: Test;
let isHarmless: Test;

const emitter = process as unknown as { emit: Emit };
const filters = new WeakSet<Emit>();
const hidden = new WeakSet<object>();

/** One listener cannot keep an event from the others, so this stands in front of them all. */
function hideFromListeners(): void {
  const { emit } = emitter;
  if (filters.has(emit)) return;
  const filter: Emit = function (event, ...args) {
    if (event === "unhandledRejection" && isHidden(args[0])) {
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
  if (isHarmless(reason) || process.listenerCount("unhandledRejection") > 1) return;
  // Having a listener turns Node's own handling off, so step aside and let it happen again.
  process.off("unhandledRejection", onUnhandled);
  void Promise.reject(reason);
  setImmediate(() => process.on("unhandledRejection", onUnhandled));
}

let listening = false;

export function hideRejections(toHide: Test, harmless: Test): void {
  isHidden = toHide;
  isHarmless = harmless;
  if (!listening) process.on("unhandledRejection", onUnhandled);
  listening = true;
  // On every cancel, since packages such as signal-exit put back an `emit` that they saved earlier.
  hideFromListeners();
}
