import { checkFunction, checkOptions, checkString, show } from "../support/arguments.js";
import { AsyncLocalStorage, PRINT } from "../support/host.js";

/** Keyed by variable; values that came from another thread or process are keyed by name. */
type ContextValues = ReadonlyMap<ContextVar<unknown> | string, unknown>;

/** All variables share one storage, since each storage slows every promise before Node 24. */
export const contextStorage = new AsyncLocalStorage<ContextValues>();

/**
 * A value that follows the code that set it into tasks, callbacks and worker jobs.
 *
 * @example
 * const requestId = new ContextVar<string>("requestId");
 * requestId.run("a1", () => createTask(() => console.log(requestId.get())));
 */
export class ContextVar<T> {
  /** Identifies the variable in a worker, which has its own copy of the object. */
  readonly name: string;
  readonly #default: T | undefined;

  constructor(name: string, options?: { default?: T }) {
    checkString("new ContextVar(): name", name);
    checkOptions("new ContextVar()", options, ["default"]);
    this.name = name;
    this.#default = options?.default;
  }

  /** The value set by the nearest `run` around this code, or else the default. */
  get(): T | undefined {
    const values = contextStorage.getStore();
    if (values?.has(this)) return values.get(this) as T;
    return values?.has(this.name) ? (values.get(this.name) as T) : this.#default;
  }

  /** Calls `fn` with the variable set to `value`, for it and all that it starts. */
  run<R>(value: T, fn: () => R): R {
    checkFunction("ContextVar.run(): fn", fn);
    return contextStorage.run(new Map(contextStorage.getStore()).set(this, value), fn);
  }

  /** @internal */
  [PRINT](): string {
    return `<ContextVar ${this.name} value=${show(this.get())}>`;
  }
}
