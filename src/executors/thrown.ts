// How a thrown value crosses to another thread, process or machine. BullMQ stores this form.
import { node } from "../core/support/builtins.js";
import {
  CancelledError,
  DeadlockError,
  InvalidStateError,
  TimeoutError,
} from "../core/support/errors.js";
import { ExceptionGroup } from "../core/support/exception-group.js";
import { isError as isAnyError } from "../core/support/realms.js";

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

type Kind = keyof typeof CLASSES;

/** Errors nested deeper than this arrive as their text. */
const DEEPEST = 100;

/** Fields that matter though they are often inherited or hidden. The last two are a SuppressedError's. */
const TELLING = ["code", "errors", "error", "suppressed"];

/** Structured clone keeps neither an error's own fields nor a name that it does not know. */
export type Thrown =
  | { value: unknown }
  | {
      kind: Kind;
      name: string;
      message: string;
      stack: string | undefined;
      fields: Record<string, unknown>;
      /** The fields that hold errors. */
      inner?: Record<string, Thrown | Thrown[]>;
      cause?: Thrown;
      errors?: Thrown[];
    };

export function canTravel(value: unknown): boolean {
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

/** Any look at a thrown value may run a getter or a proxy's trap, which may throw in turn. */
function attempt<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

const read = (from: object, key: string): unknown => attempt<unknown>(() => Reflect.get(from, key));
const text = (value: unknown): string => attempt(() => String(value)) ?? "(unprintable)";

function isError(value: unknown): value is Error {
  return attempt(() => isAnyError(value)) === true;
}

function kindOf(error: Error): Kind {
  const kinds = Object.keys(CLASSES) as Kind[];
  const own = kinds.find((kind) => error instanceof CLASSES[kind]);
  if (own !== undefined) return own;
  // It is from another `vm` context, which has classes of its own.
  for (let at: object | null = error; at !== null; at = Reflect.getPrototypeOf(at)) {
    const { name } = at.constructor;
    if (Object.hasOwn(CLASSES, name)) return name as Kind;
  }
  return "Error";
}

function fieldsOf(from: object, telling: string[]): [string, unknown][] {
  const keys = attempt(() => Object.keys(from)) ?? [];
  return [...new Set([...telling.filter((key) => read(from, key) !== undefined), ...keys])].flatMap(
    (key) => attempt((): [string, unknown][] => [[key, Reflect.get(from, key)]]) ?? [],
  );
}

/** What can be cloned of a thrown value that is no error. */
function salvage(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return canTravel(value) ? value : text(value);
  const telling = ["name", "message", "code"];
  const hidden = (key: string): boolean =>
    key in value && !Object.prototype.propertyIsEnumerable.call(value, key);
  if (canTravel(value) && !telling.some(hidden)) return value;
  const fields = fieldsOf(value, telling).filter(([, field]) => canTravel(field));
  return fields.length > 0 ? Object.fromEntries(fields) : text(value);
}

/** Never throws. An error that is reached twice is encoded once. */
export function encodeThrown(error: unknown, depth = 0, seen = new Map<Error, Thrown>()): Thrown {
  if (!isError(error)) return { value: salvage(error) };
  const known = seen.get(error);
  if (known !== undefined) return known;
  // This also stands for the error inside itself, where its causes go round in a circle.
  const brief = { value: text(error) };
  if (depth > DEEPEST) return brief;
  seen.set(error, brief);
  const encode = (value: unknown): Thrown => encodeThrown(value, depth + 1, seen);
  const kind = attempt(() => kindOf(error)) ?? "Error";
  const isGroup = kind === "AggregateError" || kind === "ExceptionGroup";
  const own = fieldsOf(error, TELLING).filter(
    ([key]) => key !== "cause" && !(isGroup && key === "errors"),
  );
  const inner = own.flatMap(([key, value]): [string, Thrown | Thrown[]][] => {
    if (isError(value)) return [[key, encode(value)]];
    const list = attempt(() => Array.isArray(value) && value.some(isError) && value.map(encode));
    return list ? [[key, list]] : [];
  });
  const stack = read(error, "stack");
  const thrown = {
    kind,
    name: text(read(error, "name") ?? kind),
    message: text(read(error, "message") ?? ""),
    stack: typeof stack === "string" ? stack : undefined,
    fields: Object.fromEntries(own.filter(([, value]) => canTravel(value))),
    ...(inner.length > 0 && { inner: Object.fromEntries(inner) }),
    ...attempt(() => ("cause" in error ? { cause: encode(error.cause) } : undefined)),
    ...(isGroup && { errors: attempt(() => (error as AggregateError).errors.map(encode)) ?? [] }),
  };
  seen.set(error, thrown);
  return thrown;
}

export function decodeThrown(thrown: Thrown, seen = new Map<Thrown, Error>()): unknown {
  if ("value" in thrown) return thrown.value;
  if (seen.has(thrown)) return seen.get(thrown);
  const decode = (each: Thrown): unknown => decodeThrown(each, seen);
  const { kind, name, message, stack, fields, inner = {}, cause, errors } = thrown;
  const options = cause && { cause: decode(cause) };
  const Class = Object.hasOwn(CLASSES, kind) ? CLASSES[kind] : Error;
  const error = errors
    ? new (Class as typeof AggregateError)(errors.map(decode), message, options)
    : new (Class as typeof Error)(message, options);
  const define = (key: string, value: unknown, enumerable = true): unknown =>
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  if (error.name !== name) define("name", name, false);
  for (const [key, value] of Object.entries(fields)) define(key, value);
  for (const [key, value] of Object.entries(inner))
    define(key, Array.isArray(value) ? value.map(decode) : decode(value));
  seen.set(thrown, error);
  return Object.assign(error, { stack });
}
