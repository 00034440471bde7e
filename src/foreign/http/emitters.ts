// Ways to stand between one emitter and its listeners, without touching any prototype.
import type { EventEmitter } from "node:events";

type Listener = (...args: unknown[]) => unknown;

/** Gives `target` its own version of a method, and returns the function that takes it off again. */
export function shadow<T extends object>(
  target: T,
  name: keyof T,
  around: (original: () => unknown, args: unknown[]) => unknown,
): () => void {
  const own = Object.hasOwn(target, name);
  const method = target[name];
  let active = true;
  const replacement = (...args: unknown[]): unknown => {
    // An inherited method is looked up late, since frameworks and tracers change prototypes.
    const original = (): unknown =>
      Reflect.apply((own ? method : Object.getPrototypeOf(target)[name]) as Listener, target, args);
    return active ? around(original, args) : original();
  };
  target[name] = replacement as T[keyof T];
  return () => {
    active = false;
    if (target[name] !== replacement) return;
    if (own) target[name] = method;
    else Reflect.deleteProperty(target, name);
  };
}

/** On a wrapper, the listener inside it. */
const WRAPPED = Symbol("wrapped");

type Wrapper = Listener & { [WRAPPED]?: Listener; listener?: Listener };

const isWrapper = (listener: Wrapper): boolean => listener[WRAPPED] !== undefined;

function replaceListeners(emitter: EventEmitter, event: string, listeners: Listener[]): void {
  emitter.removeAllListeners(event);
  for (const listener of listeners) emitter.on(event, listener);
}

/** Has `around` call each listener of `event`, since `emit` drops the promises that they return. */
export function wrapListeners(
  emitter: EventEmitter,
  event: string,
  around: (call: () => unknown, args: unknown[]) => void,
): void {
  const listeners = emitter.rawListeners(event) as Listener[];
  if (!listeners.every(isWrapper)) wrapEach(emitter, event, listeners, around);
}

function wrapEach(
  emitter: EventEmitter,
  event: string,
  listeners: Listener[],
  around: (call: () => unknown, args: unknown[]) => void,
): void {
  const wrap = (listener: Listener): Listener => {
    if (isWrapper(listener)) return listener;
    const wrapper: Wrapper = (...args) => around(() => listener.apply(emitter, args), args);
    wrapper[WRAPPED] = listener;
    // By this property, `off` and `listeners` know a wrapper for the function inside it.
    wrapper.listener = listener;
    return wrapper;
  };
  replaceListeners(emitter, event, listeners.map(wrap));
}

export function unwrapListeners(emitter: EventEmitter, event: string): void {
  const listeners = emitter.rawListeners(event) as Listener[];
  if (!listeners.some(isWrapper)) return;
  const originals = listeners.map((listener: Wrapper) => listener[WRAPPED] ?? listener);
  replaceListeners(emitter, event, originals);
}
