// How outcomes and context cross to another thread, process or machine.
import { contextStorage } from "../core/futures/context-var.js";
import type { ReadonlyFuture } from "../core/futures/future.js";
import { warn } from "../core/support/host.js";
import { canTravel, decodeThrown, encodeThrown, type Thrown } from "./thrown.js";
import { isError } from "../core/support/realms.js";

export type Outcome =
  | [state: "fulfilled", value: unknown]
  | [state: "failed" | "cancelled", thrown: Thrown];

export function outcomeOf(future: ReadonlyFuture<unknown>): Outcome {
  if (future.state === "fulfilled") return ["fulfilled", future.outcome];
  return future.cancelled
    ? ["cancelled", encodeThrown(future.outcome)]
    : failure(future.exception());
}

export function failure(error: unknown): Outcome {
  return ["failed", encodeThrown(error)];
}

/** Sends `outcome`, or if it cannot be cloned, the error that says so. */
export function sendOutcome<T>(outcome: Outcome, send: (outcome: Outcome) => T): T {
  try {
    return send(outcome);
  } catch (error) {
    return send(failure(uncloneable("result", error)));
  }
}

export function uncloneable(what: string, cause: unknown): Error {
  const reason = isError(cause) ? cause.message : String(cause);
  return Object.assign(new Error(`The job's ${what} could not be sent: ${reason}`, { cause }), {
    name: "DataCloneError",
  });
}

export function settleWith(future: ReadonlyFuture<unknown>, outcome: Outcome): void {
  future.settle(outcome[0], outcome[0] === "fulfilled" ? outcome[1] : decodeThrown(outcome[1]));
}

export type Context = [name: string, value: unknown][] | undefined;

const warned = new Set<string>();

function leftBehind(name: string, reason: string): void {
  if (warned.has(name)) return;
  warned.add(name);
  warn("ASYNCIO_CONTEXT_NOT_SENT", `ContextVar ${name} does not reach jobs, because ${reason}.`);
}

/** The values of the ContextVars that are set. One that cannot travel stays behind, with a warning. */
export function captureContext(): Context {
  const values = contextStorage.getStore();
  if (values === undefined) return undefined;
  const sent = new Map<string, unknown>();
  const variables = new Set<string>();
  for (const [key, value] of values) {
    const name = typeof key === "string" ? key : key.name;
    if (typeof key !== "string" && variables.size === variables.add(name).size)
      leftBehind(name, "another variable has the same name");
    else if (canTravel(value)) sent.set(name, value);
    else leftBehind(name, "its value cannot be cloned");
  }
  return [...sent];
}

export function inContext<T>(context: Context, fn: () => T): T {
  return context === undefined ? fn() : contextStorage.run(new Map(context), fn);
}
