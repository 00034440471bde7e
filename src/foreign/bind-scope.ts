import { checkFunction } from "../core/support/arguments.js";
import { AsyncResource } from "../core/support/host.js";

/**
 * Gives a function that runs `fn` in the present task and timeout, whoever calls it. An event's
 * listener needs that, and in a browser so does a timer's callback.
 *
 * @example
 * setTimeout(bindScope(() => void fetch("/poll")), 1000); // a cancel of the task aborts it
 */
export function bindScope<This, A extends unknown[], R>(
  fn: (this: This, ...args: A) => R,
): (this: This, ...args: A) => R {
  checkFunction("bindScope(): fn", fn);
  const context = new AsyncResource("asyncio.Bound");
  return function (this: This, ...args: A): R {
    return context.runInAsyncScope(() => fn.apply(this, args));
  };
}
