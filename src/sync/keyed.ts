import { badArgument, checkFunction } from "../core/support/arguments.js";
import { Keeper } from "./keeper.js";
import { Lock } from "./lock.js";
import { RateLimiter } from "./rate-limiter.js";
import { Semaphore } from "./semaphore.js";

/**
 * Gives a function that has one lock, semaphore or rate limiter for each key, made by `factory` on
 * first use. Keys are compared as in a `Map`. One that is idle, and that the program no longer
 * refers to, is forgotten; so a key never has two at once.
 *
 * @example
 * const lockOf = keyed((_account: string) => new Lock());
 * await lockOf(account).hold(() => withdraw(account, 10));
 */
export function keyed<K, T extends Lock | Semaphore | RateLimiter>(
  factory: (key: K) => T,
): (key: K) => T {
  checkFunction("keyed(): factory", factory);
  // Weak, and not just deleted when idle: a caller may get a lock now and acquire it later.
  const known = new Map<K, WeakRef<T>>();
  const keeper = new Keeper();
  const collected = new FinalizationRegistry<K>((key) => {
    if (known.get(key)?.deref() === undefined) known.delete(key);
  });
  return (key) => {
    const found = known.get(key)?.deref();
    if (found !== undefined) return found;
    const made = factory(key);
    if (!(made instanceof Lock || made instanceof Semaphore || made instanceof RateLimiter)) {
      throw badArgument("keyed(): factory's result", "a Lock, Semaphore or RateLimiter", made);
    }
    made.keeper = keeper;
    keeper.keep(made);
    known.set(key, new WeakRef(made));
    collected.register(made, key);
    return made;
  };
}
