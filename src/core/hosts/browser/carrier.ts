// The variable that holds a browser's context. It is empty whenever the JavaScript stack is, so code
// that nobody carried it to has no scope, and never another task's. The files of this folder keep to
// that by hand: the build does not rewrite them.

/** The values of every storage, by its index. It is replaced and never changed. */
export type Context = readonly unknown[] | undefined;

export const carrier: {
  current: Context;
  /** For one microtask, the context of the code that has called `return` on a generator. */
  closer: Context;
  /** Whether a file that the plugin has rewritten has run. */
  rewritten: boolean;
} = { current: undefined, closer: undefined, rewritten: false };

export function runIn<T>(context: Context, fn: Function, self: unknown, args: unknown[]): T {
  const outer = carrier.current;
  carrier.current = context;
  try {
    return Reflect.apply(fn, self, args) as T;
  } finally {
    carrier.current = outer;
  }
}

/**
 * The engine calls a thenable's `then` in a microtask of its own. This gives one that still has the
 * present context there, and takes as many ticks.
 */
export function keepForThen(value: unknown): unknown {
  const context = carrier.current;
  if (context === undefined || Object(value) !== value) return value;
  if (value instanceof Promise && value.constructor === Promise) return value;
  const { then } = value as { then?: unknown };
  if (typeof then !== "function") return value;
  // oxlint-disable-next-line unicorn/no-thenable -- it stands in for one
  return { then: (...args: unknown[]) => runIn(context, then, value, args) };
}

/** Binds a callback of `then`, `catch` or `finally`. */
export function bindReaction(fn: unknown): unknown {
  const context = carrier.current;
  if (context === undefined || typeof fn !== "function") return fn;
  return function (this: unknown, ...args: unknown[]) {
    return runIn(context, () => keepForThen(Reflect.apply(fn, this, args)), undefined, []);
  };
}

/** Makes `then` keep the context in which it is read, which is all that `Promise.all` does at once. */
export function bindThenOnRead<T extends object>(owner: T): T {
  const method = Reflect.get(owner, "then") as Function;
  // oxlint-disable-next-line unicorn/no-thenable -- it is one already
  return Object.defineProperty(owner, "then", {
    get() {
      const context = carrier.current;
      if (context === undefined) return method;
      return function (this: unknown, ...args: unknown[]) {
        return runIn(context, method, this, args);
      };
    },
    set(this: object, value: unknown) {
      // oxlint-disable-next-line unicorn/no-thenable -- as an assignment to a method would
      Object.defineProperty(this, "then", { value, writable: true, configurable: true });
    },
  });
}

const resolved = Promise.resolve();

/** Makes a call of `return`. A generator wakes from it in the next microtask, which this brackets. */
export function closing<T>(call: () => T): T {
  const context = carrier.current;
  if (context === undefined) return call();
  void resolved.then(() => void (carrier.closer = context));
  try {
    return call();
  } finally {
    void resolved.then(() => void (carrier.closer = undefined));
  }
}
