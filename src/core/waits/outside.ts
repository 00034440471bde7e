import { currentScope, scopeStorage } from "../scheduling/current.js";
import { throwCancel, Wait, type WaitKind } from "./wait.js";

interface Pending {
  readonly label: string;
  outcome: { value: unknown } | { error: unknown } | undefined;
  undo: (() => void) | undefined;
}

const OUTSIDE: WaitKind<unknown, Pending> = {
  outside: true,
  describe: ({ label }) => label,
  abandon: (wait) => wait.data.undo?.(),
  take({ data: { outcome, undo } }) {
    if ("value" in outcome!) return outcome.value;
    undo?.();
    throw outcome!.error;
  },
};

/**
 * Waits for one of Node's callbacks. `start` runs in no task, so that the handles which it makes
 * hold on to none. What it returns is called after a failure or a cancel, even one that arrives
 * just after success, and must leave nothing behind.
 */
export function waitOutside<T>(
  label: string,
  start: (
    resolve: (value: T) => void,
    reject: (error: unknown) => void,
  ) => (() => void) | undefined,
): Promise<T> {
  const scope = currentScope();
  if (scope.pendingCancel() !== undefined) return throwCancel(scope);
  const pending: Pending = { label, outcome: undefined, undo: undefined };
  const wait = new Wait(scope, OUTSIDE, pending);
  const settle = (outcome: Pending["outcome"]): void => {
    pending.outcome ??= outcome;
    wait.wake();
  };
  try {
    pending.undo = scopeStorage.run(
      scope.loop.root,
      start,
      (value) => settle({ value }),
      (error) => settle({ error }),
    );
  } catch (error) {
    settle({ error });
  }
  return wait.begin() as Promise<T>;
}

/** Waits for one of Node's promises that changes nothing, so that a cancel need only stop waiting. */
export function waitForPromise<T>(label: string, start: () => Promise<T>): Promise<T> {
  return waitOutside(label, (resolve, reject) => void start().then(resolve, reject));
}
