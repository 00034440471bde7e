import { badArgument, checkFunction } from "./arguments.js";
import { currentLoop, currentScope } from "./current.js";
import { InvalidStateError } from "./errors.js";
import { PRINT, warn } from "./host.js";
import type { Claim } from "./reports.js";
import type { Scope } from "./scope.js";

export type CoroutineState = "created" | "running" | "suspended" | "closed";

type Steps = Generator<unknown, unknown, unknown>;

/** A call that has not started. It runs once, when it is awaited or scheduled. */
export class Coroutine<T> implements PromiseLike<T> {
  /** The name of its function. */
  readonly name: string;
  #call: (() => unknown) | undefined;
  /** Withdraws the warning that it was never awaited. Unset once something has taken it. */
  #claim: Claim | undefined;
  /** Where it runs, from its start to its end. */
  #scope: Scope | undefined;

  /** @internal */
  constructor(name: string, call: () => unknown) {
    this.name = name;
    this.#call = call;
    this.#claim = warnUnlessAwaited(this, name);
  }

  // oxlint-disable-next-line unicorn/no-thenable -- a coroutine is meant to be awaited
  then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.#takeAndStart().then(onFulfilled, onRejected);
  }

  /** Lets a generator coroutine wait with `yield* other()`. */
  *[Symbol.iterator](): Generator<PromiseLike<unknown>, T, unknown> {
    return (yield this) as T;
  }

  /** Discards a coroutine that has not started, without the warning that it was never awaited. */
  close(): void {
    if (this.#scope !== undefined) {
      throw new InvalidStateError(`Coroutine ${this.name} has started. Cancel its task instead.`);
    }
    this.#claim?.();
    this.#claim = this.#call = undefined;
  }

  /** @internal Reserves the one run. */
  take(): void {
    if (this.#claim === undefined) {
      throw new InvalidStateError(
        `Coroutine ${this.name} has been used already, and runs only once. ` +
          "Call its function again, or share its result through createTask().",
      );
    }
    this.#claim();
    this.#claim = undefined;
  }

  /** @internal */
  async start(): Promise<T> {
    const call = this.#call;
    if (call === undefined) throw new InvalidStateError(`Coroutine ${this.name} was closed.`);
    this.#call = undefined;
    this.#scope = currentScope();
    try {
      const result = call();
      return (await (isGenerator(result) ? drive(result) : result)) as T;
    } finally {
      this.#scope = undefined;
    }
  }

  async #takeAndStart(): Promise<T> {
    this.take();
    return await this.start();
  }

  /** @internal */
  get state(): CoroutineState {
    if (this.#scope === undefined) return this.#call === undefined ? "closed" : "created";
    if (this.#scope.hasWaits() || this.#scope.parent === undefined) return "suspended";
    let scope: Scope | undefined = currentScope();
    while (scope !== undefined && scope !== this.#scope) scope = scope.parent;
    return scope === undefined ? "suspended" : "running";
  }

  /** @internal */
  [PRINT](): string {
    return `<Coroutine ${this.name} ${this.state}>`;
  }
}

function warnUnlessAwaited(subject: object, name: string): Claim {
  return currentLoop().reports.unlessClaimed(subject, () =>
    warn(
      "ASYNCIO_NEVER_AWAITED",
      `Coroutine ${name} was never awaited, so it never ran. Await it, or pass it to createTask().`,
    ),
  );
}

function isGenerator(value: unknown): value is Steps {
  return (
    (value as { [Symbol.toStringTag]?: string } | undefined)?.[Symbol.toStringTag] === "Generator"
  );
}

/** Awaits whatever the generator yields, and sends the outcome back in. */
async function drive(steps: Steps): Promise<unknown> {
  let step = steps.next();
  while (step.done !== true) {
    let value: unknown;
    try {
      value = await step.value;
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(value);
  }
  return step.value;
}

const coroutineFunctions = new WeakSet<object>();

/** What a coroutine made from a function that returns `R` gives. */
export type CoroutineResult<R> =
  R extends Generator<unknown, infer T, never> ? Awaited<T> : Awaited<R>;

/**
 * Makes an async or generator function lazy, as Python's are. A generator waits with `yield*` on
 * Futures and other coroutines.
 *
 * @example
 * const fetchPage = coroutine(async (url: string) => { ... });
 * const task = createTask(fetchPage(url));
 */
export function coroutine<A extends unknown[], R, This = unknown>(
  fn: (this: This, ...args: A) => R,
): (this: This, ...args: A) => Coroutine<CoroutineResult<R>> {
  checkFunction("coroutine(): fn", fn);
  if (Object.prototype.toString.call(fn) === "[object AsyncGeneratorFunction]") {
    throw badArgument("coroutine(): fn", "an async function or a plain generator function", fn);
  }
  function lazy(this: This, ...args: A): Coroutine<CoroutineResult<R>> {
    return new Coroutine(fn.name || "(anonymous)", () => fn.apply(this, args));
  }
  coroutineFunctions.add(Object.defineProperty(lazy, "name", { value: fn.name }));
  return lazy;
}

export function isCoroutine(value: unknown): value is Coroutine<unknown> {
  return value instanceof Coroutine;
}

/** True for a function made by {@link coroutine}. A plain async function is not lazy, so not one. */
export function isCoroutineFunction(
  value: unknown,
): value is (...args: never[]) => Coroutine<unknown> {
  return typeof value === "function" && coroutineFunctions.has(value);
}

/** A coroutine is `running` when asked from within its own scope while that is not waiting. */
export function getCoroutineState(value: Coroutine<unknown>): CoroutineState {
  if (!isCoroutine(value)) throw badArgument("getCoroutineState(): value", "a coroutine", value);
  return value.state;
}
