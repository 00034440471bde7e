// The global `fetch` may be a mock, or a wrapper, and a wrapper may have ours inside it.
import { Abort, abortOf, Signals } from "../../core/aborts/scope-signals.js";
import type { AddedPoint } from "../../core/cancels/added.js";
import { currentScope } from "../../core/scheduling/current.js";
import type { Scope } from "../../core/scopes/scope.js";
import { isThenable } from "../../core/support/arguments.js";
import { Exchange } from "./exchange.js";
import { type Fetch, fetchAtImport } from "./host.js";
import { type Input, requestIn } from "./request.js";
import type { Sent } from "./resends.js";

/** The scopes in which our `fetch` is calling a wrapper, and with what. */
const passing = new WeakMap<Scope, Sent>();

/** Whether this call is one that we gave to the wrapper, and that has come back to us. */
function hasComeBack(options: RequestInit, sent: Sent): boolean {
  if (options.signal && abortOf(options.signal) instanceof Exchange) return true;
  let passes = 0;
  for (let at: Scope | undefined = currentScope(); at !== undefined; at = at.parent) {
    const outer = passing.get(at);
    // A mock may make a request of its own, which it should see. A wrapper may change the URL.
    if (outer !== undefined && (outer.url === sent.url || ++passes > 1)) return true;
  }
  return false;
}

/** Gives the function that sends a request on, when the global `fetch` is `wrapper`. */
export function through(wrapper: Fetch, options: RequestInit, sent: Sent): Fetch {
  if (hasComeBack(options, sent)) return fetchAtImport;
  return (input, init) => {
    passing.set(currentScope(), sent);
    return wrapper(input, init);
  };
}

/** Node leaves its listener on a signal after the request, so a listener proves nothing. */
class Unheard extends Abort {
  override get listening(): boolean {
    return false;
  }
}

/** The scope holds a signal weakly, so the promise of its request keeps it. */
const needed = new WeakMap<object, Abort>();

function isPlain(value: unknown): value is object {
  return typeof value === "object" && !!value && Object.getPrototypeOf(value) === Object.prototype;
}

/**
 * Calls a mock or wrapper that the program called as the global `fetch`, with arguments that compare
 * and print as written. Plain options get a hidden signal, for a wrapper that passes them on.
 */
export function callAsWritten(send: Fetch, args: unknown[], point: AddedPoint): Promise<Response> {
  const [input, init, ...rest] = args;
  // A signal of ours would take the place of the caller's own, or of a Request's.
  if (!isPlain(init) || "signal" in init || requestIn(input as Input) !== undefined) {
    return Reflect.apply(send, undefined, args) as Promise<Response>;
  }
  const abort = new Unheard();
  abort.point = point;
  Signals.of(currentScope()).add(abort);
  const options = Object.defineProperties(
    {},
    {
      ...Object.getOwnPropertyDescriptors(init),
      signal: { value: abort.signal, writable: true, configurable: true },
    },
  );
  const result = Reflect.apply(send, undefined, [input, options, ...rest]) as Promise<Response>;
  if (isThenable(result)) needed.set(result, abort);
  return result;
}
