import { type Discard, drop } from "../core/scopes/discard.js";
import { currentScope } from "../core/scheduling/current.js";
import type { CancelledError } from "../core/support/errors.js";
import type { AddedPoint } from "../core/cancels/added.js";
import { askerOf } from "../core/cancels/asker.js";
import { asCancel, cancelBehind } from "../core/cancels/failures.js";
import { operation, promiseOf } from "../core/scopes/operation.js";
import type { Scope } from "../core/scopes/scope.js";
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
  wait: Wait<unknown, Running> | undefined;
  promise: Promise<unknown> | undefined;
  outcome: { value: unknown } | { error: unknown } | undefined;
  /** The cancel that aborted it. */
  fired: CancelledError | undefined;
  heard: boolean;
}

/** An added wait that has outlived its task, as a `fetch` does that nobody awaits. */
function isLeftOver({ work, wait, fired }: Running): boolean {
  return work.point !== undefined && fired === undefined && wait!.parent!.parent === undefined;
}

const ABORTABLE: WaitKind<unknown, Running> = {
  outside: true,
  describe: ({ work }) =>
    work.abort.signal.aborted ? `${work.label}, whose signal is aborted` : work.label,
  interrupt(wait, error) {
    const { data, parent } = wait;
    if (isLeftOver(data)) {
      // The loop is ending. On plain Node the work would go on, so only the wait ends.
      wait.wake();
      return "forwarded";
    }
    data.fired ??= error;
    // A client that was given our `fetch` wraps the cancel in an error of its own.
    if (data.work.listens === true) parent!.noteAbort(error, false);
    if (data.work.abort.fire(error) || data.work.listens === true) data.heard = true;
    if (data.heard) askerOf(error).heard = true;
    return "defer";
  },
  prevails: () => true,
  unreachable: ({ fired }) => fired !== undefined,
  point: (running) => (isLeftOver(running) ? undefined : running.work.point),
  take(wait) {
    const { data, parent, cancel } = wait;
    const { work, outcome, fired, heard } = data;
    if (outcome === undefined) return data.promise;
    if ("error" in outcome) {
      const { error } = outcome;
      if (fired === undefined || !cancelBehind(error, { error: fired, heard })) throw error;
      throw asCancel(wait.takeCancel(fired), error);
    }
    // If the cancel was withdrawn, nothing else would tell the caller that the value may be cut off.
    const withdrawn = heard && cancel === undefined;
    if (!withdrawn && (cancel === undefined || work.discard === undefined)) return outcome.value;
    drop(parent!.loop, work.label, outcome.value, work.discard);
    throw wait.takeCancel(cancel ?? fired!);
  },
};

const started = <T>(work: Abortable<T>): Promise<T> => promiseOf(() => work.start()) as Promise<T>;

/** Starts `work` and waits for it. A cancel aborts it, and then still waits for it to end. */
export function waitAbortable<T>(work: Abortable<T>): Promise<T> {
  const scope = currentScope();
  if (work.point === undefined) {
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    return operation(() => begin(work, currentScope()));
  }
  const due = work.point.take(scope);
  if (due !== undefined) return rejectedQuietly(due);
  return scope.parent === undefined ? started(work) : begin(work, scope);
}

function begin<T>(work: Abortable<T>, scope: Scope): Promise<T> {
  const running: Running = {
    work,
    wait: undefined,
    promise: undefined,
    outcome: undefined,
    fired: undefined,
    heard: false,
  };
  const wait = (running.wait = new Wait(scope, ABORTABLE, running));
  const result = wait.begin() as Promise<T>;
  const settle = (outcome: Running["outcome"]): void => {
    running.outcome = outcome;
    // A wait that the program did not write must not put its code behind other tasks.
    if (work.point === undefined || running.fired !== undefined) wait.wake();
    else wait.resolveNow();
  };
  (running.promise = started(work)).then(
    (value) => settle({ value }),
    (error: unknown) => settle({ error }),
  );
  return result;
}
