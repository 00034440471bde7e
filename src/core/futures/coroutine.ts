import { duringStep } from "../waits/yieldable.js";
import { badArgument, checkFunction } from "../support/arguments.js";
import { currentLoop, currentScope } from "../scheduling/current.js";
import { InvalidStateError } from "../support/errors.js";
import { PRINT, warn } from "../support/host.js";
import type { Claim } from "../scheduling/reports.js";
import type { Scope } from "../scopes/scope.js";

export type CoroutineState = "created" | "running" | "suspended" | "closed";

type Steps = Generator<unknown, unknown, unknown>;

/** How many calls of `send` and `throw` are under way. */
let byHand = 0;

/** A call that has not started. It runs once, when it is awaited or scheduled. */
export class Coroutine<T> implements PromiseLike<T> {
  /** The name of its function. */
  readonly name: string;
  #call: (() => unknown) | undefined;
  /** Withdraws the warning that it was never awaited. Unset once something has taken it. */
  #claim: Claim | undefined;
  /** Where it runs, from its start to its end. */
  #scope: Scope | undefined;
  readonly #isGenerator: boolean;
  /** Its generator, while `send` and `throw` are driving that. */
  #steps: Steps | undefined;

  /** @internal */
  constructor(name: string, call: () => unknown, generator: boolean) {
    this.#isGenerator = generator;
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
    if (byHand === 0 || !this.#isGenerator) return (yield this) as T;
    // What the inner one yields goes straight to whoever calls `send`.
    try {
      return (yield* this.#stepsByHand("yield*") as Generator<PromiseLike<unknown>>) as T;
    } finally {
      this.#steps = undefined;
    }
  }

  /**
   * Runs a generator coroutine by hand, up to its next `yield`, which gives it `value`. The result has
   * what it yields or, with `done`, what it returns. No loop is involved.
   * @throws {TypeError} It was made from an async function, which only `await` can resume.
   */
  send(value?: unknown): IteratorResult<unknown, T> {
    const steps = this.#stepsByHand("send()");
    return this.#stepByHand(() => steps.next(value));
  }

  /** Like `send`, but throws `error` at the `yield`. Any coroutine that has not started ends with it. */
  throw(error: unknown): IteratorResult<unknown, T> {
    if (!this.#isGenerator && this.#claim !== undefined) {
      this.close();
      throw error;
    }
    const steps = this.#stepsByHand("throw()");
    return this.#stepByHand(() => steps.throw(error));
  }

  #stepsByHand(method: string): Steps {
    if (this.#steps !== undefined) return this.#steps;
    if (!this.#isGenerator) {
      throw new TypeError(
        `${method} needs a coroutine made from a generator function, but ${this.name} is not one. ` +
          "Await it, or cancel its task.",
      );
    }
    this.take();
    const call = this.#call!;
    this.#call = undefined;
    return (this.#steps = call() as Steps);
  }

  #stepByHand(step: () => IteratorResult<unknown>): IteratorResult<unknown, T> {
    let result: IteratorResult<unknown> | undefined;
    byHand++;
    try {
      return (result = duringStep(step)) as IteratorResult<unknown, T>;
    } finally {
      byHand--;
      if (result?.done !== false) this.#steps = undefined;
    }
  }

  /**
   * Discards a coroutine that has not started, without the warning that it was never awaited. One that
   * `send` has started runs its `finally` blocks.
   */
  close(): void {
    const steps = this.#steps;
    if (steps !== undefined && this.#stepByHand(() => steps.return(undefined)).done !== true) {
      throw new InvalidStateError(`Coroutine ${this.name} yielded while it was being closed.`);
    }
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
    if (this.#steps !== undefined) return "suspended";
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
  let step = duringStep(() => steps.next());
  while (step.done !== true) {
    let value: unknown;
    try {
      value = await step.value;
    } catch (error) {
      step = duringStep(() => steps.throw(error));
      continue;
    }
    step = duringStep(() => steps.next(value));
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
  const generator = Object.prototype.toString.call(fn) === "[object GeneratorFunction]";
  function lazy(this: This, ...args: A): Coroutine<CoroutineResult<R>> {
    return new Coroutine(fn.name || "(anonymous)", () => fn.apply(this, args), generator);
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
