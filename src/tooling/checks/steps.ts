// Iterables that stand between a `for await` and its source. They hand on the source's own promises,
// so a loop takes exactly as many ticks with them as without.

type Method = "next" | "return" | "throw";

/** Makes one call on the source's iterator. `close` calls its `return`, if it has one. */
export type Step = (method: Method, call: () => unknown, close: () => unknown) => unknown;

function stepThrough(iterator: Record<Method, unknown>, step: Step): unknown {
  if (Object(iterator) !== iterator) return iterator;
  const close = (): unknown => (iterator.return as (() => unknown) | undefined)?.call(iterator);
  const forward = (method: Method): unknown => {
    const own = iterator[method];
    if (typeof own !== "function") return own;
    return (...args: unknown[]) => step(method, () => Reflect.apply(own, iterator, args), close);
  };
  return {
    next: forward("next"),
    get return() {
      return forward("return");
    },
    get throw() {
      return forward("throw");
    },
  };
}

/** `stepFor` is given the iterator, and told whether it is asynchronous. */
export function iterateThrough(
  source: unknown,
  stepFor: (async: boolean, iterator: unknown) => Step,
): unknown {
  if (source === undefined || source === null) return source;
  const open = (key: symbol): unknown => {
    const method = (source as Record<symbol, unknown>)[key];
    if (typeof method !== "function") return method;
    return () => {
      const iterator = method.call(source) as Record<Method, unknown>;
      return stepThrough(iterator, stepFor(key === Symbol.asyncIterator, iterator));
    };
  };
  return {
    get [Symbol.asyncIterator]() {
      return open(Symbol.asyncIterator);
    },
    get [Symbol.iterator]() {
      return open(Symbol.iterator);
    },
  };
}
