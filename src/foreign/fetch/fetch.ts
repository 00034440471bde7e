import { AddedPoint, anyCancelled } from "../../core/cancels/added.js";
import { addedPoints } from "../../core/cancels/asker.js";
import { currentScope } from "../../core/scheduling/current.js";
import type { CancelledError } from "../../core/support/errors.js";
import { rejected, rejectedQuietly } from "../../core/waits/yieldable.js";
import { waitAbortable } from "../abortable.js";
import { Exchange } from "./exchange.js";
import { type Fetch, fetchAtImport, isHostFetch } from "./host.js";
import { type Input, keepReferrer, optionsOf, sentBy } from "./request.js";
import { cancelOfResend, type Sent } from "./resends.js";
import { callAsWritten, through } from "./wrappers.js";

/**
 * Node's `fetch`, as a library wait. So is each way of reading the response or a clone of it:
 * `text()`, `json()` and the like, `for await`, a reader and `pipeTo`. The `signal` option still works.
 *
 * If cancelled, closes the connection, also while the body is being read later. The server may have
 * acted on the request. While that cancel stands, the same request is not sent again. Under the
 * loader no request is, outside cleanup.
 * @example
 * const user = await timeout(2000, async () => (await fetch(url)).json());
 */
export function fetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
  return exchangeAt(undefined, input, init);
}

/** What the loader calls in place of the global `fetch`. */
export function addedFetch(...args: Parameters<Fetch>): Promise<Response> {
  const point = new AddedPoint();
  const send = globalThis.fetch;
  if (send === fetch || isHostFetch(send)) return exchangeAt(point, args[0], args[1]);
  // The program has put its own function there, and gets just what that returns or throws.
  const due = point.take(currentScope());
  return due === undefined ? callAsWritten(send, args, point) : rejectedQuietly(due);
}

/** The cancel that was thrown before, and swallowed, if it must stop this request too. */
function swallowedCancel(sent: Sent, point: AddedPoint | undefined): CancelledError | undefined {
  const scope = currentScope();
  if (point !== undefined || !anyCancelled(scope)) return undefined;
  const stands = addedPoints.loader && scope.pendingCancel() === undefined;
  return (stands ? new AddedPoint().take(scope) : undefined) ?? cancelOfResend(scope, sent);
}

function exchangeAt(
  point: AddedPoint | undefined,
  input: Input,
  init: RequestInit | undefined,
): Promise<Response> {
  try {
    const options = optionsOf(init);
    // Node says best what is wrong with them.
    return options === undefined ? fetchAtImport(input, init) : begin(point, input, options);
  } catch (error) {
    // A getter or a `toString` of the caller's has thrown. Node's `fetch` never throws at once.
    return rejected(error);
  }
}

function begin(
  point: AddedPoint | undefined,
  input: Input,
  options: RequestInit,
): Promise<Response> {
  const sent = sentBy(input, options);
  const swallowed = swallowedCancel(sent, point);
  if (swallowed !== undefined) {
    // The client may wrap it in an error of its own.
    currentScope().noteAbort(swallowed, false);
    return rejectedQuietly(swallowed);
  }
  // Looked up now, so that a test's mock is used; but a program may have put this one there.
  const global = globalThis.fetch;
  const direct = global === fetch || global === fetchAtImport;
  const send = direct ? fetchAtImport : through(global, options, sent);
  keepReferrer(input, options);
  const exchange = new Exchange(input, options, sent, point);
  return waitAbortable({
    label: exchange.label,
    abort: exchange,
    listens: true,
    point,
    // A response that comes along with a cancel has lost its body, and is of no use.
    discard: () => exchange.fire(undefined),
    start: () => exchange.send(send, options, sent),
  });
}
