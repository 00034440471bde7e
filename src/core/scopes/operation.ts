import { monitor } from "../futures/channels.js";
import { currentScope, scopeStorage } from "../scheduling/current.js";
import { CancelledError } from "../support/errors.js";
import { noop } from "../support/host.js";
import { originOf, stamp } from "../waits/origin.js";
import type { Loop } from "../scheduling/loop.js";
import { throwCancel } from "../waits/wait.js";
import { Scope, type ScopeOwner } from "./scope.js";

/** Opens a child of the current scope. */
export function openScope(owner: ScopeOwner | undefined): Scope {
  const parent = currentScope();
  const scope = new Scope(parent.loop, parent, owner);
  scope.loop.observer?.scopeOpened(scope);
  monitor.current?.began(scope);
  return scope;
}

/** The promise of a call that runs in its own scope. Like a wait, it is quiet about a cancel. */
export class ScopePromise<T> {
  readonly promise: Promise<T>;
  resolve!: (value: T) => void;
  #reject!: (error: unknown) => void;

  constructor(scope: Scope) {
    this.promise = new Promise<T>((resolve, reject) => {
      this.resolve = resolve;
      this.#reject = reject;
    });
    void stamp(this.promise, scope);
  }

  reject(error: unknown): void {
    if (error instanceof CancelledError) {
      this.promise.catch(noop);
      monitor.current?.cancelThrown(originOf(this.promise)!, error);
    }
    this.#reject(error);
  }
}

/** Calls `body` in `scope`, and one of the callbacks on a later microtask with its outcome. */
export function runInScope<T>(
  scope: Scope,
  body: () => T | PromiseLike<T>,
  onValue: (value: T) => void,
  onError: (error: unknown) => void,
): void {
  void scopeStorage.run(scope, promiseOf, body).then(onValue as (value: unknown) => void, onError);
}

/** A Future that `body` returns is awaited from here, so that the wait lands in the same scope. */
export function promiseOf(body: () => unknown): Promise<unknown> {
  try {
    return Promise.resolve(body());
  } catch (error) {
    return Promise.reject(error);
  }
}

/** Runs `body` in `scope`, and ends the scope with it. */
export function completeScope<T>(scope: Scope, body: () => T | PromiseLike<T>): Promise<T> {
  const result = new ScopePromise<T>(scope);
  runInScope(
    scope,
    body,
    (value) => {
      scope.end();
      result.resolve(value);
    },
    (failure) => {
      const error = scope.explain(failure);
      scope.end();
      result.reject(error);
    },
  );
  return result.promise;
}

/**
 * Runs a library call of several steps in a scope of its own, so that a combinator which is given
 * its promise can cancel all of it.
 */
export function operation<T>(body: () => T | PromiseLike<T>): Promise<T> {
  return completeScope(openScope(undefined), body);
}

/** Runs a call of several steps on `loop`, from wherever it is made. */
export function perform<T>(loop: Loop, method: string, body: () => T | PromiseLike<T>): Promise<T> {
  loop.checkOpen(method);
  const checked = (): T | PromiseLike<T> =>
    currentScope().pendingCancel() ? throwCancel(currentScope()) : body();
  return currentScope().loop === loop
    ? operation(checked)
    : scopeStorage.run(loop.root, operation<T>, checked);
}
