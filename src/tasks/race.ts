import { outOfRange } from "../core/arguments.js";
import { currentLoop } from "../core/current.js";
import { type CancelledError, cancelledError } from "../core/errors.js";
import { Future, join, type ReadonlyFuture } from "../core/future.js";
import { Finished, originOf } from "../core/origin.js";
import type { Loop } from "../core/scope.js";
import { type ResultOf, toFutures, type Work, workList } from "./work.js";

class Race extends Future {
  readonly #running: Set<ReadonlyFuture<unknown>>;
  winner: ReadonlyFuture<unknown> | undefined;
  #cancel: CancelledError | undefined;

  constructor(loop: Loop, entrants: ReadonlyFuture<unknown>[]) {
    super(loop);
    this.#running = new Set(entrants);
    const first = entrants.find((entrant) => entrant.done);
    if (first !== undefined) this.#declare(first);
    for (const entrant of new Set(entrants)) entrant.watch(this);
  }

  /** Called in the winner's own turn, so no loser can take anything before it is cancelled. */
  futureDone(entrant: ReadonlyFuture<unknown>): void {
    this.#running.delete(entrant);
    // After the caller's cancel, only work that finishes in spite of it can still win.
    if (this.winner === undefined && !(this.#cancel && entrant.cancelled)) this.#declare(entrant);
    if (this.#running.size > 0 || this.done) return;
    const { winner } = this;
    if (winner === undefined) this.settle("cancelled", this.#cancel);
    else if (winner.state === "failed") this.setException(winner.exception());
    else this.settle(winner.cancelled ? "cancelled" : "fulfilled", winner.outcome);
  }

  #declare(winner: ReadonlyFuture<unknown>): void {
    this.winner = winner;
    if (this.#cancel === undefined) this.#cancelRunning(cancelledError("It lost a race"));
  }

  #cancelRunning(error: CancelledError): void {
    for (const entrant of this.#running) entrant.cancelWith(error);
  }

  override cancelWith(error: CancelledError): boolean {
    if (this.done) return false;
    this.#cancel = error;
    this.#cancelRunning(error);
    return true;
  }

  override blockers(): Iterable<object> {
    return this.#running;
  }

  override describe(): string {
    return this.winner === undefined
      ? `race() of ${this.#running.size}`
      : "the losers of race() to stop";
  }
}

/**
 * Gives the outcome of the first of `works` to finish, once the losers have been cancelled and
 * have ended. A losing `get`, `acquire` or read takes nothing. Among calls that finish at once,
 * the first listed wins.
 *
 * If cancelled, cancels them all and waits for them.
 * @example
 * const job = await race([urgent.get(), routine.get(), sleep(1000, null)]);
 */
export function race<W extends Work>(works: Iterable<W>): Promise<ResultOf<W>> {
  const list = workList("race()", works);
  if (list.length === 0) throw outOfRange("race(): works", "at least one piece of work", list);
  const loop = currentLoop();
  const entrants = toFutures(loop, list);
  const contest = new Race(loop, entrants);
  const won = list[entrants.indexOf(contest.winner!)];
  // Calls that did not block have taken something already. They give it back, last first.
  for (let index = list.length - 1; index >= 0; index--) {
    const origin = originOf(list[index]!);
    if (origin instanceof Finished && list[index] !== won) origin.undo();
  }
  return join(contest) as Promise<ResultOf<W>>;
}
