// An added point can reject a promise that nobody awaits, which must not end the process.
import { CancelledError, TimeoutError } from "../support/errors.js";
import { hideRejections } from "../support/host.js";
import { addedPoints } from "./asker.js";
import { causesOf } from "./failures.js";

/** A cancel, or a library's wrapper around one. A timeout has its cancel as a cause, but is a failure. */
function isStrayCancel(reason: unknown): boolean {
  const first = causesOf(reason).find(
    (error) => error instanceof CancelledError || error instanceof TimeoutError,
  );
  return first instanceof CancelledError;
}

function comesOfCancel(reason: unknown): boolean {
  return causesOf(reason).some((error) => error instanceof CancelledError);
}

function ignoreStrayCancels(): void {
  hideRejections(isStrayCancel, comesOfCancel);
}

/** Says that the program now has added points. */
export function addPoints(): void {
  addedPoints.exist = true;
  addedPoints.onCancel = ignoreStrayCancels;
}
