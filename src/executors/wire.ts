// How outcomes and context cross to another thread, process or machine.
import { node } from "../core/builtins.js";
import { contextStorage } from "../core/context-var.js";
import { CancelledError, DeadlockError, InvalidStateError, TimeoutError } from "../core/errors.js";
import { ExceptionGroup } from "../core/exception-group.js";
import type { ReadonlyFuture } from "../core/future.js";
import { warn } from "../core/host.js";

/** Subclasses come before their bases. */
const CLASSES = {
  CancelledError,
  TimeoutError,
  InvalidStateError,
  DeadlockError,
  ExceptionGroup,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  Error,
};

/** Structured clone keeps neither an error's own fields nor a name that it does not know. */
export type Thrown =
  | { value: unknown }
  | {
      kind: keyof typeof CLASSES;
      name: string;
      message: string;
      stack: string | undefined;
      fields: Record<string, unknown>;
      cause?: Thrown;
      errors?: Thrown[];
    };

export type Outcome =
  | [state: "fulfilled", value: unknown]
  | [state: "failed" | "cancelled", thrown: Thrown];

function canTravel(value: unknown): boolean {
  if (typeof value !== "object") return typeof value !== "function" && typeof value !== "symbol";
  try {
    // Threads use the one and processes the other, and each refuses something that the other takes.
    structuredClone(value);
    node.v8.serialize(value);
    return true;
  } catch {
    return false;
  }
}

export function encodeThrown(error: unknown, depth = 0): Thrown {
  if (!(error instanceof Error) || depth > 10)
    return { value: depth <= 10 && canTravel(error) ? error : String(error) };
  const kind = (Object.keys(CLASSES) as (keyof typeof CLASSES)[]).find(
    (name) => error instanceof CLASSES[name],
  )!;
  const own = Object.entries({
    ...("code" in error && { code: error.code }),
    ...(error as object),
  });
  const fields = Object.fromEntries(
    own.filter(([key, value]) => key !== "cause" && canTravel(value)),
  );
  const inner = (value: unknown): Thrown => encodeThrown(value, depth + 1);
  return {
    kind,
    name: String(error.name as unknown),
    message: String(error.message as unknown),
    stack: typeof error.stack === "string" ? error.stack : undefined,
    fields,
    ...("cause" in error && { cause: inner(error.cause) }),
    ...(error instanceof AggregateError && { errors: error.errors.map(inner) }),
  };
}

export function decodeThrown(thrown: Thrown): unknown {
  if ("value" in thrown) return thrown.value;
  const { kind, name, message, stack, fields, cause, errors } = thrown;
  const options = cause && { cause: decodeThrown(cause) };
  const Class = Object.hasOwn(CLASSES, kind) ? CLASSES[kind] : Error;
  const error = errors
    ? new (Class as typeof AggregateError)(errors.map(decodeThrown), message, options)
    : new (Class as typeof Error)(message, options);
  if (error.name !== name)
    Object.defineProperty(error, "name", { value: name, writable: true, configurable: true });
  return Object.assign(error, fields, { stack });
}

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
  const reason = cause instanceof Error ? cause.message : String(cause);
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
