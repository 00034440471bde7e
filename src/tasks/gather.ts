import { checkOptions } from "../core/support/arguments.js";
import { loopForFutures } from "../core/scheduling/current.js";
import type { CancelledError } from "../core/support/errors.js";
import { Future, type ReadonlyFuture } from "../core/futures/future.js";
import { later } from "../core/futures/later.js";
import { propagateCancel } from "../core/scopes/propagation.js";
import type { Loop } from "../core/scheduling/loop.js";
import { type ResultOf, stopWatching, toFutures, type Work, workList } from "./work.js";

export interface GatherOptions {
  /** Put errors among the results, rather than failing with the first. */
  returnExceptions?: boolean | undefined;
}

class Gathering extends Future<unknown[]> {
  readonly #children: ReadonlyFuture<unknown>[];
  readonly #returnExceptions: boolean;
  #remaining: number;
  #cancel: CancelledError | undefined;

  constructor(loop: Loop, children: ReadonlyFuture<unknown>[], returnExceptions: boolean) {
    super(loop);
    this.#children = children;
    this.#returnExceptions = returnExceptions;
    this.#remaining = children.length;
    if (children.length === 0) this.setResult([]);
    const watcher = later(loop, (child) => this.#childDone(child));
    for (const child of children) {
      if (child.done) this.#childDone(child);
      // A child that is listed twice tells its watcher once.
      else if (child.isWatchedBy(watcher)) this.#remaining--;
      else child.watch(watcher);
    }
    // After an early failure, a child that lives on must not hold on to this.
    this.watch({ futureDone: () => this.#remaining > 0 && stopWatching(children, watcher) });
  }

  #childDone(child: ReadonlyFuture<unknown>): void {
    this.#remaining--;
    if (this.done) return;
    if (child.state !== "fulfilled" && !this.#returnExceptions) {
      this.setException(outcomeOf(child));
    } else if (this.#remaining === 0) {
      if (this.#cancel === undefined) this.setResult(this.#children.map(outcomeOf));
      else this.setException(this.#cancel);
    }
  }

  override cancelWith(error: CancelledError): boolean {
    return !this.done && propagateCancel({ cancel: () => this.#cancelChildren(error) }, error);
  }

  #cancelChildren(error: CancelledError): boolean {
    let cancelled = false;
    for (const child of this.#children) cancelled = child.cancelWith(error) || cancelled;
    if (cancelled) this.#cancel = error;
    return cancelled;
  }

  override get ending(): boolean {
    return this.done || this.#children.every((child) => child.ending);
  }

  override blockers(): Iterable<object> {
    return this.#children;
  }

  override describe(): string {
    return `gather, with ${this.#remaining} of ${this.#children.length} to go`;
  }
}

function outcomeOf(child: ReadonlyFuture<unknown>): unknown {
  return child.state === "failed" ? child.exception() : child.outcome;
}

/**
 * Runs all of `works` at once, and gives their results in order. The first failure is thrown while
 * the others keep running; `taskGroup` stops them instead.
 *
 * If cancelled, cancels every piece of work that has not finished.
 * @example
 * const [user, orders] = await gather([() => loadUser(id), () => loadOrders(id)]);
 */
export function gather<const W extends readonly Work[]>(
  works: W,
  options?: { returnExceptions?: false | undefined },
): Future<{ -readonly [K in keyof W]: ResultOf<W[K]> }>;
export function gather<const W extends readonly Work[]>(
  works: W,
  options: GatherOptions,
): Future<{ -readonly [K in keyof W]: ResultOf<W[K]> | Error }>;
export function gather<W extends Work>(
  works: Iterable<W>,
  options?: { returnExceptions?: false | undefined },
): Future<ResultOf<W>[]>;
export function gather<W extends Work>(
  works: Iterable<W>,
  options: GatherOptions,
): Future<(ResultOf<W> | Error)[]>;
export function gather(works: Iterable<Work>, options?: GatherOptions): Future<unknown[]> {
  const list = workList("gather()", works);
  checkOptions("gather()", options, ["returnExceptions"]);
  const loop = loopForFutures();
  return new Gathering(loop, toFutures(loop, list), options?.returnExceptions === true);
}
