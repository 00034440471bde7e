import { type CancelledError, cancelledError } from "../support/errors.js";

/** What has put cancel points into the program that its author did not write. */
export const addedPoints = {
  /** The loader, or an adapter for a driver. */
  exist: false,
  /** A file that the loader has rewritten is running, so a cancel stands after it is thrown. */
  loader: false,
  /** Told of each cancel, once there are added points. */
  onCancel: undefined as (() => void) | undefined,
};

/** A scope, as a cancel that has spared its added points sees it. */
export interface Spared {
  reachAddedPoints(error: CancelledError): void;
}

/**
 * Who asked for a cancel, and what they may want to know of it. The error leads here, so every
 * task that the cancel is passed on to shares one.
 */
export class Asker {
  /** It aborted a signal that had a listener, so a value that follows may be cut off. */
  heard = false;
  /** Somewhere it only stopped the waiting, and the work goes on. */
  runsOn = false;
  /** A statement has just finished in spite of it, and its result is on its way up through an ORM. */
  outrun = false;
  /** An added point has thrown it, or, under the loader, any wait has. */
  thrown = false;
  /** A task has declined it on purpose, by `uncancel` or by throwing another error. */
  declined = false;
  /** After that, a task has returned a value. */
  swallowed = false;
  /** How many blocks of cleanup are running under it, as far as the loader sees. */
  cleanups = 0;
  /** Called when an added point throws it at code that has had it before. */
  onThrownAgain: (() => void) | undefined;
  /** Set while it is a stranger's, and stays away from added points: the scopes that it has reached. */
  #spared: Set<Spared> | undefined;

  get spares(): boolean {
    return this.#spared !== undefined;
  }

  /** Keeps the cancel away from added points until {@link stopSparing}. */
  spare(): void {
    this.#spared ??= new Set();
  }

  reached(scope: Spared): void {
    this.#spared?.add(scope);
  }

  stopSparing(error: CancelledError): void {
    const scopes = this.#spared ?? [];
    this.#spared = undefined;
    for (const scope of scopes) scope.reachAddedPoints(error);
  }
}

const askers = new WeakMap<CancelledError, Asker>();

/** Most cancels never need an asker, so only those who write to one make it. */
export function askerOf(error: CancelledError): Asker {
  let asker = askers.get(error);
  if (asker === undefined) askers.set(error, (asker = new Asker()));
  return asker;
}

export function knownAsker(error: CancelledError | undefined): Asker | undefined {
  return error && askers.get(error);
}

export function isSpared(error: CancelledError | undefined): boolean {
  return addedPoints.exist && knownAsker(error)?.spares === true;
}

/** Makes another error for the same cancel. */
export function passOn(cancel: CancelledError, message: string, cause?: unknown): CancelledError {
  const error = cancelledError(message, cause);
  // Such as the status that a framework reads.
  for (const [key, property] of Object.entries(Object.getOwnPropertyDescriptors(cancel))) {
    if (key !== "cause" && !Object.hasOwn(error, key)) Object.defineProperty(error, key, property);
  }
  askers.set(error, askerOf(cancel));
  return error;
}
