// An added point can reject a promise that nobody awaits, which must not end the process.
import { CancelledError } from "../support/errors.js";
import { setImmediate } from "../support/host.js";
import { addedPoints } from "./asker.js";
import { causesOf } from "./failures.js";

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
}

/** Says that the program now has added points. */
export function addPoints(): void {
  addedPoints.exist = true;
  addedPoints.onCancel = ignoreStrayCancels;
}
