// Whether a failure is really the cancel. Clients report an abort as anything, or as nothing, so we
// go by whether they were listening.
import { CancelledError, errorCode } from "../support/errors.js";
import { ExceptionGroup } from "../support/exception-group.js";
import { passOn } from "./asker.js";
import type { Aborted } from "./cancel.js";

/** How far down a chain of causes to look. A chain may be a circle. */
const MOST_CAUSES = 8;

/** Sequelize and TypeORM have names of their own for it. */
function causeOf(error: object): unknown {
  const { cause, original, driverError } = error as Record<string, unknown>;
  return cause ?? original ?? driverError;
}

/** `error`, its cause, the cause of that, and so on. */
export function causesOf(error: unknown): Partial<Error>[] {
  const chain: Partial<Error>[] = [];
  let at = error;
  for (; typeof at === "object" && at !== null && chain.length < MOST_CAUSES; at = causeOf(at)) {
    chain.push(at);
  }
  return chain;
}

/** Whether `error` plainly is an abort. It may come from another realm, as Node's do under Jest. */
function isAbortError(error: unknown): boolean {
  return causesOf(error).some(
    (each) =>
      /Abort(ed)?Error\b/.test(`${each.name} ${each.constructor?.name}`) ||
      errorCode(each) === "ABORT_ERR" ||
      errorCode(each) === "ERR_CANCELED" ||
      each instanceof CancelledError,
  );
}

/** Gives the cancel that `failure` stands for, or `undefined` if it is a failure in its own right. */
export function cancelBehind(
  failure: unknown,
  abort: Aborted | undefined,
): CancelledError | undefined {
  if (failure instanceof CancelledError) return failure;
  // A group's failures are real ones: each child's abort has been recognised in the child.
  if (abort === undefined || failure instanceof ExceptionGroup) return undefined;
  return abort.heard || isAbortError(failure) ? asCancel(abort.error, failure) : undefined;
}

/** The error that stands for `failure`, which `cancel` brought about. */
export function asCancel(cancel: CancelledError, failure: unknown): CancelledError {
  if (failure instanceof CancelledError) return failure;
  // A cancel by an AbortSignal has its reason as the cause, which says more than a bare abort does.
  if ("cause" in cancel && isAbortError(failure)) return cancel;
  return passOn(cancel, cancel.message, failure);
}
