import { scopeStorage } from "../../core/scheduling/current.js";
import { causesOf } from "../../core/aborts/heard.js";
import type { Scope } from "../../core/scopes/scope.js";
import { type Caught, cleanupStorage } from "./cancels.js";

/** One run of a `catch` block, a `finally` block or a dispose method. */
export class Cleanup {
  #caught: Caught | undefined;
  /** How many cancels stood when the block began. Fewer at its end means `uncancel`. */
  readonly #cancels: number;
  #entered = false;
  #outside: Scope | undefined;

  constructor(caught: Caught | undefined) {
    this.#caught = caught;
    this.#cancels = caught?.cancel.scope.cancels ?? 0;
    this.enter();
  }

  enter(): void {
    if (this.#entered) return;
    this.#entered = true;
    this.#outside = cleanupStorage.getStore();
    cleanupStorage.enterWith(scopeStorage.getStore());
  }

  leave(): void {
    if (this.#entered) cleanupStorage.enterWith(this.#outside);
    this.#entered = false;
  }

  get entering(): Disposable {
    return { [Symbol.dispose]: () => this.enter() };
  }

  get leaving(): Disposable {
    return { [Symbol.dispose]: () => this.leave() };
  }

  threw(error: unknown): void {
    const caught = this.#caught;
    this.#caught = undefined;
    // The block has chosen another error in place of the cancel.
    if (caught !== undefined && !causesOf(error).includes(caught.cancel.error)) {
      caught.cancel.thrown = false;
    }
  }

  end(): void {
    this.leave();
    if (this.#caught === undefined) return;
    const { cancel, error } = this.#caught;
    if (cancel.scope.cancels >= this.#cancels) throw error;
    cancel.thrown = false;
  }
}

/** Calls `fn` with the checks off, in it and in all that it starts. */
export function callUnchecked(fn: Function, self: unknown, args: unknown[]): unknown {
  return cleanupStorage.run(scopeStorage.getStore(), Reflect.apply, fn, self, args);
}

/** What disposes of `resource` as `await using` would, as cleanup. */
export function disposerOf(resource: unknown, around: Cleanup | undefined): unknown {
  if (Object(resource) !== resource) return resource;
  for (const key of [Symbol.asyncDispose, Symbol.dispose]) {
    const method: unknown = Reflect.get(resource as object, key);
    if (method === undefined || method === null) continue;
    if (typeof method !== "function") return { [key]: method };
    return { [key]: () => (around?.leave(), callUnchecked(method, resource, [])) };
  }
  return {};
}
