import { type Exemption, exemptionHere, exemptions } from "../../core/cancels/added.js";
import { causesOf } from "../../core/cancels/failures.js";
import { isThenable } from "../../core/support/arguments.js";
import type { Caught } from "./caught.js";
import { Unwinding } from "./unwinding.js";

/** One run of a `catch` block, a `finally` block or a dispose method. */
export class Cleanup {
  #caught: Caught | undefined;
  readonly #unwinding = Unwinding.begin();
  /** For each `finally` block that is running in it, innermost last. */
  readonly #holds: (Unwinding | undefined)[] = [];
  #entered = false;
  #outside: Exemption | undefined;

  constructor(caught: Caught | undefined) {
    this.#caught = caught;
    this.enter();
  }

  enter(): void {
    if (this.#entered) return;
    this.#entered = true;
    this.#outside = exemptions.getStore();
    exemptions.enterWith(exemptionHere());
  }

  leave(): void {
    if (this.#entered) exemptions.enterWith(this.#outside);
    this.#entered = false;
  }

  get entering(): Disposable {
    return { [Symbol.dispose]: () => this.enter() };
  }

  get leaving(): Disposable {
    return { [Symbol.dispose]: () => this.leave() };
  }

  /** Keeps a pending cancel from the library's waits too, until {@link letGo} or the end. */
  hold(): this {
    const unwinding = Unwinding.begin();
    unwinding?.hold();
    this.#holds.push(unwinding);
    return this;
  }

  letGo(): void {
    this.#holds.pop()?.end();
  }

  threw(error: unknown): void {
    const caught = this.#caught;
    this.#caught = undefined;
    if (caught === undefined) return;
    // The block has chosen another error in place of the cancel.
    const causes = causesOf(error);
    if (!causes.includes(caught.error) && !causes.includes(caught.cancel.standing!))
      caught.cancel.decline();
  }

  end(): void {
    this.leave();
    this.letGo();
    this.#unwinding?.end();
    if (this.#caught?.cancel.standing !== undefined) throw this.#caught.error;
  }
}

/** Calls `fn` with the checks off, in it and in all that it starts. */
export function callUnchecked(fn: Function, self: unknown, args: unknown[]): unknown {
  return exemptions.run(exemptionHere(), Reflect.apply, fn, self, args);
}

/** Calls `fn` as a `finally` block runs: unchecked, and with a pending cancel held until it is done. */
export function callAsCleanup(fn: Function, self: unknown, args: unknown[]): unknown {
  const unwinding = Unwinding.begin();
  if (unwinding === undefined) return callUnchecked(fn, self, args);
  unwinding.hold();
  let waits = false;
  try {
    const result = callUnchecked(fn, self, args);
    waits = isThenable(result);
    return waits ? Promise.resolve(result).finally(() => unwinding.end()) : result;
  } finally {
    if (!waits) unwinding.end();
  }
}

/** What disposes of `resource` as `await using` would, as cleanup. */
export function disposerOf(resource: unknown, around: Cleanup | undefined): unknown {
  if (Object(resource) !== resource) return resource;
  for (const key of [Symbol.asyncDispose, Symbol.dispose]) {
    const method: unknown = Reflect.get(resource as object, key);
    if (method === undefined || method === null) continue;
    if (typeof method !== "function") return { [key]: method };
    return { [key]: () => (around?.leave(), callAsCleanup(method, resource, [])) };
  }
  return {};
}
