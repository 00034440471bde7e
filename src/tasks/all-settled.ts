import { currentLoop } from "../core/scheduling/current.js";
import { type Discard, discardOf, type DiscardOptions } from "../core/scopes/discard.js";
import { join } from "../core/waits/join.js";
import type { Loop } from "../core/scheduling/loop.js";
import { type Child, Combinator, reasonOf } from "./combinator.js";
import { discardValue, type ResultOf, toFutures, type Work, workList } from "./work.js";

function settledResult(future: Child): PromiseSettledResult<unknown> {
  return future.state === "fulfilled"
    ? { status: "fulfilled", value: future.outcome }
    : { status: "rejected", reason: reasonOf(future) };
}

class AllSettled extends Combinator<PromiseSettledResult<unknown>[]> {
  /** The caller's cancel has stopped some of the work, so there is no full answer. */
  #cutShort = false;

  constructor(loop: Loop, children: Child[], discard: Discard | undefined) {
    super(loop, children, discard);
    if (children.length === 0) this.setResult([]);
    for (const child of new Set(children)) child.watch(this);
  }

  futureDone(child: Child): void {
    this.running.delete(child);
    this.#cutShort ||= child.cancelled && this.callerCancel !== undefined;
    if (this.running.size > 0) return;
    if (!this.#cutShort) return this.setResult(this.children.map(settledResult));
    // No caller will see the failures. They stay unretrieved, and so are reported.
    for (const each of new Set(this.children)) discardValue(each, "allSettled()", this.discard);
    this.settle("cancelled", this.callerCancel);
  }

  override describe(): string {
    return this.describeProgress("allSettled()");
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
