import { currentLoop } from "../core/scheduling/current.js";
import { type Discard, discardOf, type DiscardOptions } from "../core/scopes/discard.js";
import type { CancelledError } from "../core/support/errors.js";
import { Future, type ReadonlyFuture } from "../core/futures/future.js";
import { join } from "../core/waits/join.js";
import type { Loop } from "../core/scheduling/loop.js";
import {
  discardLateValue,
  discardValue,
  type ResultOf,
  toFutures,
  type Work,
  workList,
} from "./work.js";

/** Why a future that is done gave no value. This counts as retrieving its failure. */
export function reasonOf(future: ReadonlyFuture<unknown>): unknown {
  return future.cancelled ? future.outcome : future.exception();
}

function settledResult(future: ReadonlyFuture<unknown>): PromiseSettledResult<unknown> {
  return future.state === "fulfilled"
    ? { status: "fulfilled", value: future.outcome }
    : { status: "rejected", reason: reasonOf(future) };
}

class AllSettled extends Future<PromiseSettledResult<unknown>[]> {
  readonly #children: ReadonlyFuture<unknown>[];
  readonly #running: Set<ReadonlyFuture<unknown>>;
  readonly #discard: Discard | undefined;
  #cancel: CancelledError | undefined;
  /** The caller's cancel has stopped some of the work, so there is no full answer. */
  #cutShort = false;

  constructor(loop: Loop, children: ReadonlyFuture<unknown>[], discard: Discard | undefined) {
    super(loop);
    this.#children = children;
    this.#running = new Set(children);
    this.#discard = discard;
    if (children.length === 0) this.setResult([]);
    for (const child of this.#running) discardLateValue(child, discard);
    for (const child of new Set(children)) child.watch(this);
  }

  futureDone(child: ReadonlyFuture<unknown>): void {
    this.#running.delete(child);
    this.#cutShort ||= child.cancelled && this.#cancel !== undefined;
    if (this.#running.size > 0) return;
    if (!this.#cutShort) return this.setResult(this.#children.map(settledResult));
    // No caller will see the failures. They stay unretrieved, and so are reported.
    for (const each of new Set(this.#children)) discardValue(each, "allSettled()", this.#discard);
    this.settle("cancelled", this.#cancel);
  }

  override cancelWith(error: CancelledError): boolean {
    if (this.done) return false;
    this.#cancel = error;
    for (const child of this.#running) child.cancelWith(error);
    return true;
  }

  override blockers(): Iterable<object> {
    return this.#running;
  }

  override describe(): string {
    return `allSettled(), with ${this.#running.size} of ${this.#children.length} to ${this.#cancel ? "stop" : "go"}`;
  }
}

/**
 * Runs all of `works` at once, and gives their outcomes in order, as `Promise.allSettled` does.
 * A failure stops nothing. Work that someone else cancels counts as rejected.
 *
 * If cancelled, cancels them all and waits for them. Their values then go to `discard`, and their
 * failures to the exception handler.
 * @example
 * const outcomes = await allSettled(hosts.map((host) => () => ping(host)));
 */
export function allSettled<const W extends readonly Work[]>(
  works: W,
  options?: DiscardOptions<ResultOf<W[number]>>,
): Promise<{ -readonly [K in keyof W]: PromiseSettledResult<ResultOf<W[K]>> }>;
export function allSettled<W extends Work>(
  works: Iterable<W>,
  options?: DiscardOptions<ResultOf<W>>,
): Promise<PromiseSettledResult<ResultOf<W>>[]>;
export function allSettled(
  works: Iterable<Work>,
  options?: DiscardOptions<never>,
): Promise<PromiseSettledResult<unknown>[]> {
  const list = workList("allSettled()", works);
  const discard = discardOf("allSettled()", options);
  const loop = currentLoop();
  return join(new AllSettled(loop, toFutures(loop, list), discard));
}
