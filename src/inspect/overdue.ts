import { monitor } from "../core/futures/channels.js";
import { warn } from "../core/support/host.js";
import { PATIENCE } from "../core/scheduling/overdue.js";
import type { Scope } from "../core/scopes/scope.js";
import { formatWait } from "./format.js";
import { FOREIGN, nameOf, waitsUnder } from "./tree.js";

const SWALLOWED =
  "A catch block has probably swallowed the cancel: call rethrowIfCancelled(error) first in it. " +
  "If the task refused it on purpose, call task.uncancel().";
const UNREACHABLE =
  "A cancel cannot reach a promise outside the library: wrap that call in withSignal() or interruptible().";
const SHELTERED = "It waits for uninterruptible() to end: put a timeout() inside that call.";
const IGNORED =
  "The work that it waits for is slow to stop: see that it heeds its signal or its cancel.";

/** The scopes that have been warned about. */
export const overdueScopes = new WeakSet<Scope>();

/** Names a task or scope whose cancel has not ended it, what it waits for, and the likely fix. */
export function warnOverdue(scope: Scope): void {
  // A server that is draining has not lost the cancel, and a request that hangs gets its own warning.
  if (scope.cancelled?.paused === true) return;
  overdueScopes.add(scope);
  monitor.current?.overdue();
  const waits = waitsUnder(scope, scope);
  const foreign = waits.some((wait) => wait.description === FOREIGN);
  const sheltered = waits.some((wait) => wait.scopes.includes("uninterruptible"));
  const stuck = sheltered ? SHELTERED : foreign ? UNREACHABLE : IGNORED;
  const fix = scope.pending === undefined ? SWALLOWED : stuck;
  warn(
    "ASYNCIO_CANCEL_OVERDUE",
    `A cancel has not ended ${nameOf(scope)} after ${PATIENCE / 1000} s. ` +
      `It waits for ${waits.slice(0, 3).map(formatWait).join(" and ")}.\n${fix}`,
  );
}
