import { needsFunction } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { PRINT } from "../core/support/host.js";
import { operation } from "../core/scopes/operation.js";
import type { Scope } from "../core/scopes/scope.js";

interface Lockable {
  acquire(weight?: number): Promise<Permit>;
  release(weight?: number): void;
}

/** What `acquire` gives. Release either this, as `using` does, or the lock itself; not both. */
export class Permit implements Disposable {
  #lock: Lockable | undefined;
  readonly #weight: number | undefined;

  /** @internal */
  constructor(lock: Lockable, weight?: number) {
    this.#weight = weight;
    this.#lock = lock;
  }

  /** @internal */
  get lock(): object | undefined {
    return this.#lock;
  }

  /** Releases the lock, or all the weight that was acquired. A second call does nothing. */
  release(): void {
    const lock = this.#lock;
    this.#lock = undefined;
    lock?.release(this.#weight);
  }

  [Symbol.dispose](): void {
    this.release();
  }

  /** @internal */
  [PRINT](): string {
    return this.#lock === undefined ? "<Permit released>" : "<Permit>";
  }
}

export function releasePermit(permit: Permit): void {
  permit.release();
}

/** In debug mode, the lock that each call of `hold` has. */
export const heldIn = new WeakMap<Scope, object>();

export function hold<T>(lock: Lockable, fn: () => T | PromiseLike<T>, weight?: number): Promise<T> {
  if (typeof fn !== "function") throw needsFunction("hold", fn);
  return operation(async () => {
    await lock.acquire(weight);
    const scope = currentScope();
    if (scope.loop.debug) heldIn.set(scope, lock);
    try {
      return await fn();
    } finally {
      lock.release(weight);
    }
  });
}
