// `yield*` needs an iterable, and a promise is none. Making each one so would cost every wait, so
// only the promises that the library makes for a generator coroutine are.
import { noop } from "../support/host.js";

/** How many generator coroutines are in the middle of a step. */
let stepping = 0;

export function duringStep<T>(step: () => T): T {
  stepping++;
  try {
    return step();
  } finally {
    stepping--;
  }
}

function* yieldSelf(this: unknown): Generator<unknown, unknown> {
  return yield this;
}

export function yieldable<P extends PromiseLike<unknown>>(promise: P): P {
  if (stepping === 0) return promise;
  return Object.defineProperty(promise, Symbol.iterator, { value: yieldSelf, configurable: true });
}

/** The result of a library call that fails at once. */
export function rejected(error: unknown): Promise<never> {
  return yieldable(Promise.reject(error));
}

/** Like a wait's promise, it is no unhandled rejection if nobody looks at it. */
export function rejectedQuietly(cancel: Error): Promise<never> {
  const promise = rejected(cancel);
  promise.catch(noop);
  return promise;
}
