import { currentLoop } from "../core/scheduling/current.js";
import { type Discard, discardOf, type DiscardOptions } from "../core/scopes/discard.js";
import { cancelledError } from "../core/support/errors.js";
import { ExceptionGroup, showFirst } from "../core/support/exception-group.js";
import { join } from "../core/waits/join.js";
import type { Loop } from "../core/scheduling/loop.js";
import { type Child, Combinator } from "./combinator.js";
import { discardValue, type ResultOf, toFutures, type Work, workList } from "./work.js";

class All extends Combinator<unknown[]> {
  /** Those that did not give a value, in the order that they ended. */
  readonly #stopped: Child[] = [];

  constructor(loop: Loop, children: Child[], discard: Discard | undefined) {
    super(loop, children, discard);
    if (children.length === 0) this.setResult([]);
    for (const child of new Set(children)) child.watch(this);
  }

  get passesFailureOn(): true {
    return true;
  }

  futureDone(child: Child): void {
    this.running.delete(child);
    if (child.state !== "fulfilled") this.#stopped.push(child);
    if (this.running.size === 0) return this.#conclude();
    // A stranger's cancel may have left the others running, which a failure must not.
    const stops =
      this.callerCancel === undefined
        ? child.state !== "fulfilled"
        : child.state === "failed" && !this.stopping;
    if (stops) this.cancelWith(cancelledError("Other work in all() failed"));
  }

  #conclude(): void {
    if (this.#stopped.length === 0) {
      return this.setResult(this.children.map((child) => child.outcome));
    }
    for (const child of new Set(this.children)) discardValue(child, "all()", this.discard);
    const failed = this.#stopped.filter(({ state }) => state === "failed");
    const errors = [...new Set(failed.map((child) => child.exception()))];
    if (errors.length === 0) return this.copyOutcome(this.#stopped[0]!);
    const message = `${errors.length} failures in all(): ${showFirst(errors)}`;
    this.setException(errors.length === 1 ? errors[0] : new ExceptionGroup(errors, message));
  }

  override describe(): string {
    return this.describeProgress("all()");
  }
}

/**
 * Runs all of `works` at once, and gives their results in order. On a failure the rest are cancelled
 * and awaited, and the error is thrown as it is. Results that are then of no use go to `discard`.
 *
 * If cancelled, cancels them all and waits for them.
 * @throws {ExceptionGroup} More than one failed.
 * @example
 * const [user, orders] = await all([() => loadUser(id), () => loadOrders(id)]);
 */
export function all<const W extends readonly Work[]>(
  works: W,
  options?: DiscardOptions<ResultOf<W[number]>>,
): Promise<{ -readonly [K in keyof W]: ResultOf<W[K]> }>;
export function all<W extends Work>(
  works: Iterable<W>,
  options?: DiscardOptions<ResultOf<W>>,
): Promise<ResultOf<W>[]>;
export function all(works: Iterable<Work>, options?: DiscardOptions<never>): Promise<unknown[]> {
  const list = workList("all()", works);
  const discard = discardOf("all()", options);
  const loop = currentLoop();
  return join(new All(loop, toFutures(loop, list), discard));
}
