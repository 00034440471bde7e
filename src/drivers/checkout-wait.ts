import type { AddedPoint } from "../core/cancels/added.js";
import { type Discard, drop } from "../core/scopes/discard.js";
import type { Scope } from "../core/scopes/scope.js";
import type { CancelledError } from "../core/support/errors.js";
import { Wait, type WaitKind } from "../core/waits/wait.js";
import { deliver } from "./due.js";

interface Checkout {
  readonly point: AddedPoint;
  readonly giveUp: () => void;
  outcome: { value: unknown } | { error: unknown } | undefined;
  refused: CancelledError | undefined;
}

const CHECKOUT: WaitKind<unknown, Checkout> = {
  outside: true,
  describe: () => "a connection from a pool",
  point: ({ point }) => point,
  prevails: () => true,
  take(wait) {
    const { outcome, refused, giveUp } = wait.data;
    const cancel = refused ?? wait.cancel;
    if (cancel !== undefined) {
      giveUp();
      throw deliver(wait as Wait, cancel);
    }
    if ("error" in outcome!) throw outcome.error;
    return outcome!.value;
  },
};

export function refuseCheckout(
  scope: Scope,
  point: AddedPoint,
  refused: CancelledError,
): Promise<never> {
  const wait = new Wait(scope, CHECKOUT, { point, refused, outcome: undefined, giveUp() {} });
  wait.wake();
  return wait.begin() as Promise<never>;
}

/** Waits for a pool's connection. One that comes along with a cancel, or after it, goes to `release`. */
export function awaitCheckout<T>(
  scope: Scope,
  point: AddedPoint,
  asked: PromiseLike<T>,
  release: Discard,
  leave: (() => void) | undefined,
): Promise<T> {
  let gone = false;
  const giveBack = (): void => {
    const { outcome } = checkout;
    if (outcome === undefined) leave?.();
    else if ("value" in outcome) drop(scope.loop, "a pool", outcome.value, release);
  };
  const checkout: Checkout = {
    point,
    outcome: undefined,
    refused: undefined,
    giveUp: () => ((gone = true), giveBack()),
  };
  const wait = new Wait(scope, CHECKOUT, checkout);
  const settle = (outcome: Checkout["outcome"]): void => {
    checkout.outcome = outcome;
    if (gone) giveBack();
    else wait.resolveNow();
  };
  asked.then(
    (value) => settle({ value }),
    (error: unknown) => settle({ error }),
  );
  return wait.begin() as Promise<T>;
}
