// Which cancel stops a call of a driver.
import type { AddedPoint } from "../core/cancels/added.js";
import { addedPoints, passOn } from "../core/cancels/asker.js";
import type { Scope } from "../core/scopes/scope.js";
import type { CancelledError } from "../core/support/errors.js";
import type { Wait } from "../core/waits/wait.js";

/** Without the loader nothing marks cleanup, so whatever follows a thrown cancel is taken for it. */
export function refusal(point: AddedPoint, scope: Scope): CancelledError | undefined {
  const stands =
    addedPoints.loader || point.cancelledAround(scope).some(({ pending }) => pending !== undefined);
  return stands ? point.due(scope) : undefined;
}

/** Counts `cancel` as delivered by `wait`, and gives the error to throw. */
export function deliver(wait: Wait, cancel: CancelledError): CancelledError {
  const error = wait.takeCancel(cancel);
  // An ORM may wrap it in anything, or keep only its message.
  wait.parent!.noteAbort(error, true);
  // Knex writes the statement into the message, so each statement has an error of its own.
  return passOn(error, error.message, error.cause);
}
