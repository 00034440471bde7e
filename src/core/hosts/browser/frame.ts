import { carrier, closing, type Context, keepForThen, runIn } from "./carrier.js";

// Safari lacks these symbols, and compilers then use registered ones. A polyfill may come later.
const disposeKey = (): symbol => Symbol.dispose ?? Symbol.for("Symbol.dispose");
const asyncDisposeKey = (): symbol => Symbol.asyncDispose ?? Symbol.for("Symbol.asyncDispose");

/** Makes one call on an iterator. */
type Step = (call: () => unknown) => unknown;

/** Stands between a loop or `yield*` and its source. `stepFor` is asked each time a method is read. */
function through(source: unknown, stepFor: (method: string) => Step): unknown {
  if (source === undefined || source === null) return source;
  const isAsync = (source as AsyncIterable<unknown>)[Symbol.asyncIterator] != null;
  const key = isAsync ? Symbol.asyncIterator : Symbol.iterator;
  const open = (source as Record<symbol, unknown>)[key];
  if (typeof open !== "function") return source;
  const iterator = open.call(source) as Record<string, unknown>;
  // What the engine awaits is the result of an async iterator, and the value of a plain one.
  const keep = (result: unknown): unknown => {
    if (isAsync || Object(result) !== result) return keepForThen(result);
    const { done, value } = result as IteratorResult<unknown>;
    return { done, value: keepForThen(value) };
  };
  const forward = (method: string): unknown => {
    const step = stepFor(method);
    const own = iterator[method];
    if (typeof own !== "function") return own;
    return (...args: unknown[]) => {
      const call = (): unknown => keep(Reflect.apply(own, iterator, args));
      return step(method === "return" ? () => closing(call) : call);
    };
  };
  const wrapper = {
    next: forward("next"),
    get return() {
      return forward("return");
    },
    get throw() {
      return forward("throw");
    },
  };
  return { [key]: () => wrapper };
}

/**
 * One call of a rewritten async function. It has its context on while it runs, and off while it is
 * suspended. Each method that takes a value gives one that the program cannot tell from it.
 */
export class Frame {
  #state: "running" | "awaiting" | "yielding" = "running";
  /** While it runs, the context of the code below it on the stack. Otherwise its own. */
  #other: Context = carrier.current;
  /** Tells one `await` from the next. */
  #resumes = 0;

  #swap(): void {
    const { current } = carrier;
    carrier.current = this.#other;
    this.#other = current;
  }

  /** Before an `await` of `value`, and at the function's end. */
  off(value?: unknown): unknown {
    if (this.#state !== "running") return value;
    const kept = keepForThen(value);
    this.#swap();
    this.#state = "awaiting";
    return kept;
  }

  /** Before a `yield` of `value`. */
  yields(value?: unknown): unknown {
    const kept = this.off(value);
    this.#state = "yielding";
    // If it rejects, nothing is yielded, and the generator goes on in its own context.
    if (kept instanceof Promise && kept.constructor === Promise)
      kept.catch(() => (this.#state = "awaiting"));
    return kept;
  }

  /** After a suspension, and wherever one that threw may land. */
  on(value?: unknown): unknown {
    this.#resumes++;
    if (this.#state === "yielding") this.#followResumer();
    if (this.#state !== "running") this.#swap();
    this.#state = "running";
    return value;
  }

  #followResumer(): void {
    this.#other = carrier.current ?? carrier.closer;
  }

  /** For a call that the engine makes on the function's behalf, perhaps while that is off. */
  #within(call: () => unknown): unknown {
    if (this.#state === "running") return call();
    this.on();
    try {
      return call();
    } finally {
      this.off();
    }
  }

  /** The value of a `return`, whose `then` is read after the function has ended. */
  result(value: unknown): unknown {
    return keepForThen(value);
  }

  /** The source of a `for await`. */
  steps(source: unknown): unknown {
    const steps = through(source, () => (call) => this.#within(call));
    this.off();
    return steps;
  }

  /** The source of a `yield*`. Each step but the first comes from whoever resumes the generator. */
  delegate(source: unknown): unknown {
    let started = false;
    const steps = through(source, (method) => {
      // The source may lack these, and then the generator goes on with no call.
      if (method !== "next") this.#followResumer();
      return (call) => {
        if (method === "next" && started) this.#followResumer();
        started = true;
        return this.#within(call);
      };
    });
    this.off();
    return steps;
  }

  /** Disposes of `resource` as `using` would, or as `await using` would if that `waits`. */
  disposer(resource: unknown, waits: boolean): unknown {
    if (Object(resource) !== resource) return resource;
    const methods = resource as Record<symbol, unknown>;
    const key = waits && methods[asyncDisposeKey()] != null ? asyncDisposeKey() : disposeKey();
    const method = methods[key];
    if (typeof method !== "function") return resource;
    return {
      [key]: () => {
        try {
          return this.#within(() => keepForThen(method.call(resource)));
        } finally {
          if (waits) this.off();
        }
      },
    };
  }

  /** An `await using` of nothing suspends too, with no call in which to take the context off. */
  offOnDispose(): unknown {
    // A generator that is being closed first learns by whom.
    return { [disposeKey()]: () => this.off(this.on()) };
  }

  /** A function literal given to the call that is about to be awaited. A package may call it late. */
  lend(fn: Function): unknown {
    if (carrier.current === undefined) return fn;
    const resumes = this.#resumes;
    return new Proxy(fn, {
      apply: (_, self, args: unknown[]) => {
        const borrows = this.#state === "awaiting" && this.#resumes === resumes;
        return carrier.current === undefined && borrows
          ? runIn(this.#other, fn, self, args)
          : Reflect.apply(fn, self, args);
      },
      // Its text may be what the callee wants, and a proxy has none.
      get: (_, key) => (key === "toString" ? () => fn.toString() : Reflect.get(fn, key)),
    });
  }
}
