import { channel } from "../support/host.js";
import type { CancelledError, TimeoutError } from "../support/errors.js";

/** Each message is `{ task }`. */
export const taskCreated = channel("asyncio-ts:task:create");
export const taskCancelled = channel("asyncio-ts:task:cancel");
export const taskEnded = channel("asyncio-ts:task:end");

/** Each message is a `Failure` that has an `exception`. */
export const failed = channel("asyncio-ts:failure");

/**
 * What `asyncio-ts/otel` is told, on every loop. These events carry scopes and waits, which are
 * private, so they have no channel. Those are defined on top of this file, hence `object`.
 */
export interface Monitor {
  /** A scope or a wait has been made, by the code that is running. */
  began(member: object): void;
  /** The caller of a wait, or of a call with a scope of its own, is about to get `error`. */
  cancelThrown(member: object, error: CancelledError): void;
  /** A check of the loader is about to throw `error` at the running code, which is in `scope`. */
  checkThrew(scope: object, error: CancelledError): void;
  timedOut(scope: object, error: TimeoutError): void;
  overdue(): void;
  unretrieved(): void;
}

export const monitor: { current: Monitor | undefined } = { current: undefined };
