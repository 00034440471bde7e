import { type Discard, drop } from "../core/scopes/discard.js";
import { currentScope } from "../core/scheduling/current.js";
import type { CancelledError } from "../core/support/errors.js";
import { asCancel, heardCancels, isAbortError } from "../core/aborts/heard.js";
import { operation } from "../core/scopes/operation.js";
import { type Abort, Signals } from "../core/aborts/scope-signals.js";
import { throwCancel, Wait, type WaitKind } from "../core/waits/wait.js";

/** Foreign work that a cancel reaches through an AbortSignal. */
export interface Abortable<T> {
  readonly label: string;
  readonly abort: Abort;
  readonly discard?: Discard | undefined;
  /** The work is known to listen, whatever its signal says. */
  readonly listens?: boolean;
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
    if (data.work.listens === true) Signals.of(parent!).noteAbort(error);
    if (data.work.abort.fire(error) || data.work.listens === true) data.heard = true;
    if (data.heard) heardCancels.add(error);
    return "defer";
  },
  prevails: () => true,
  take({ data: { work, outcome, fired, heard }, parent, cancel }) {
    const deliver = (error: CancelledError): CancelledError => parent!.takeCancel() ?? error;
    if ("error" in outcome!) {
      const { error } = outcome;
      if (fired === undefined || !(heard || isAbortError(error))) throw error;
      throw asCancel(deliver(fired), error);
    }
    // If the cancel was withdrawn, nothing else would tell the caller that the value may be cut off.
    const withdrawn = heard && cancel === undefined;
    if (!withdrawn && (cancel === undefined || work.discard === undefined)) return outcome!.value;
    drop(parent!.loop, work.label, outcome!.value, work.discard);
    throw deliver(cancel ?? fired!);
  },
};

/** Starts `work` and waits for it. A cancel aborts it, and then still waits for it to end. */
export function waitAbortable<T>(work: Abortable<T>): Promise<T> {
  const scope = currentScope();
  if (scope.pendingCancel() !== undefined) return throwCancel(scope);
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
