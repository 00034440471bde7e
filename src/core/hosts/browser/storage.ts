// As much of Node's two classes as the library uses, on the context that the plugin carries.
import { carrier, type Context, runIn } from "./carrier.js";

/** With no plugin, nothing would be cancelled and nothing would say so. */
function requirePlugin(): void {
  if (carrier.rewritten) return;
  throw new Error(
    "In a browser, asyncio-ts needs its bundler plugin, which carries the current task across await.\n" +
      'In vite.config.ts: import { vite } from "asyncio-ts/plugin", and add vite({ browser: true }) to plugins.\n' +
      "For esbuild and Rollup: esbuild({ browser: true }) and rollup({ browser: true }).",
  );
}

let storages = 0;
let sweeping = false;

function sweep(): void {
  sweeping = false;
  carrier.current = undefined;
}

export class AsyncLocalStorage<T> {
  readonly #index = storages++;

  getStore(): T | undefined {
    const { current } = carrier;
    if (current === undefined) requirePlugin();
    return current?.[this.#index] as T | undefined;
  }

  #with(value: T): Context {
    if (this.getStore() === value) return carrier.current;
    const values = carrier.current?.slice() ?? [];
    values[this.#index] = value;
    return value === undefined && values.every((each) => each === undefined) ? undefined : values;
  }

  run<R, A extends unknown[]>(value: T, fn: (...args: A) => R, ...args: A): R {
    return runIn(this.#with(value), fn, undefined, args);
  }

  enterWith(value: T): void {
    const context = this.#with(value);
    // There may be nothing below on the stack that will take it off again.
    if (carrier.current === undefined && !sweeping) {
      sweeping = true;
      void Promise.resolve().then(sweep);
    }
    carrier.current = context;
  }
}

export class AsyncResource {
  readonly #context = carrier.current;

  static bind(fn: () => void): () => void {
    const { current } = carrier;
    return () => runIn(current, fn, undefined, []);
  }

  runInAsyncScope<R>(fn: (...args: unknown[]) => R, self?: unknown, ...args: unknown[]): R {
    return runIn(this.#context, fn, self, args);
  }
}
