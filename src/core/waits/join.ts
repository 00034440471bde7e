// Ways to wait for a future that keep the cancel, where a plain `await` hands it over.
import { AWAIT, type FutureWait, type ReadonlyFuture, waitOn } from "../futures/future.js";

/** Cancels the future and keeps waiting, without giving up the cancel. */
export const JOIN: FutureWait<unknown> = {
  ...AWAIT,
  interrupt: (wait, error) =>
    wait.data.cancelWith(error) || wait.data.ending ? "defer" : "withdraw",
  prevails: (future) => future.state === "fulfilled" || future.state === "failed",
};

/** Waits until a future has ended, however long it takes. Only a failure is thrown. */
export const UNTIL_ENDED: FutureWait<unknown> = {
  ...JOIN,
  cleanup: true,
  prevails: () => false,
  take: ({ data }) => (data.state === "failed" ? data.result() : undefined),
};

/**
 * Waits for `future`, and loses neither its outcome nor a cancel: the cancel goes to the future,
 * and if that ends some other way, its outcome is delivered with the cancel still pending.
 */
export function join<T>(future: ReadonlyFuture<T>): Promise<T> {
  return waitOn(future, JOIN);
}
