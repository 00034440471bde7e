import { type Discard, drop } from "../core/scopes/discard.js";
import { currentScope } from "../core/scheduling/current.js";
import type { CancelledError } from "../core/support/errors.js";
import type { AddedPoint } from "../core/cancels/added.js";
import { askerOf } from "../core/cancels/asker.js";
import { asCancel, cancelBehind } from "../core/cancels/failures.js";
import { operation } from "../core/scopes/operation.js";
import type { Abort } from "../core/aborts/scope-signals.js";
import { rejectedQuietly } from "../core/waits/yieldable.js";
import { throwCancel, Wait, type WaitKind } from "../core/waits/wait.js";

/** Foreign work that a cancel reaches through an AbortSignal. */
export interface Abortable<T> {
  readonly label: string;
  readonly abort: Abort;
  readonly discard?: Discard | undefined;
  /** The work is known to listen, whatever its signal says. */
  readonly listens?: boolean;
  /** Set if the program did not ask for this wait. */
  readonly point?: AddedPoint | undefined;
  start(): T | PromiseLike<T>;
}

interface Running {
  readonly work: Abortable<unknown>;
  outcome: { value: unknown } | { error: unknown } | undefined;
  /** The cancel that aborted it. */
  fired: CancelledError | undefined;
  heard: boolean;
}

const ABORTABLE: WaitKind<unknown, Running> = {
  outside: true,
  describe: ({ work }) =>
    work.abort.signal.aborted ? `${work.label}, whose signal is aborted` : work.label,
  interrupt({ data, parent }, error) {
    data.fired ??= error;
    // A client that was given our `fetch` wraps the cancel in an error of its own.
    if (data.work.listens === true) parent!.noteAbort(error, false);
    if (data.work.abort.fire(error) || data.work.listens === true) data.heard = true;
    if (data.heard) askerOf(error).heard = true;
    return "defer";
  },
  prevails: () => true,
  unreachable: ({ fired }) => fired !== undefined,
  point: ({ work }) => work.point,
  take(wait) {
    const { data, parent, cancel } = wait;
    const { work, outcome, fired, heard } = data;
    if ("error" in outcome!) {
      const { error } = outcome;
      if (fired === undefined || !cancelBehind(error, { error: fired, heard })) throw error;
      throw asCancel(wait.takeCancel(fired), error);
    }
    // If the cancel was withdrawn, nothing else would tell the caller that the value may be cut off.
    const withdrawn = heard && cancel === undefined;
    if (!withdrawn && (cancel === undefined || work.discard === undefined)) return outcome!.value;
    drop(parent!.loop, work.label, outcome!.value, work.discard);
    throw wait.takeCancel(cancel ?? fired!);
  },
};

/** Starts `work` and waits for it. A cancel aborts it, and then still waits for it to end. */
export function waitAbortable<T>(work: Abortable<T>): Promise<T> {
  const scope = currentScope();
  if (work.point === undefined && scope.pendingCancel() !== undefined) return throwCancel(scope);
  const due = work.point?.take(scope);
  if (due !== undefined) return rejectedQuietly(due);
  return operation(() => {
    const running: Running = { work, outcome: undefined, fired: undefined, heard: false };
    const wait = new Wait(currentScope(), ABORTABLE, running);
    const result = wait.begin() as Promise<T>;
    void (async () => {
      try {
        running.outcome = { value: await work.start() };
      } catch (error) {
        running.outcome = { error };
      }
      wait.wake();
    })();
    return result;
  });
}
