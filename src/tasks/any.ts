import { isSpared } from "../core/cancels/asker.js";
import { currentLoop } from "../core/scheduling/current.js";
import { type Discard, discardOf, type DiscardOptions } from "../core/scopes/discard.js";
import { type CancelledError, cancelledError } from "../core/support/errors.js";
import { ExceptionGroup, showFirst } from "../core/support/exception-group.js";
import { Future, type ReadonlyFuture } from "../core/futures/future.js";
import { join } from "../core/waits/join.js";
import { Finished, originOf } from "../core/waits/origin.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Scope } from "../core/scopes/scope.js";
import { reasonOf } from "./all-settled.js";
import {
  discardLateValue,
  discardValue,
  type ResultOf,
  toFutures,
  type Work,
  workList,
} from "./work.js";

type Entrant = ReadonlyFuture<unknown>;

class Any extends Future {
  readonly #entrants: Entrant[];
  readonly #running: Set<Entrant>;
  /** The entrants whose value, if they get one, has not been given back. */
  readonly #takers: Set<Entrant>;
  /** Calls that finished without blocking, and so may be able to give back what they took. */
  readonly #finished = new Map<Entrant, Finished>();
  /** The first listed that had its value from the start. */
  readonly #early: Entrant | undefined;
  readonly #discard: Discard | undefined;
  #winner: Entrant | undefined;
  #cancel: CancelledError | undefined;
  /** The caller's cancel has stopped an entrant that might have succeeded. */
  #cutShort = false;

  constructor(loop: Loop, works: Work[], discard: Discard | undefined) {
    super(loop);
    const origins = works.map(originOf);
    const entrants = (this.#entrants = toFutures(loop, works));
    this.#running = new Set(entrants.filter(({ done }) => !done));
    this.#takers = new Set(entrants);
    this.#discard = discard;
    for (const [index, entrant] of entrants.entries()) {
      const origin = origins[index];
      if (origin instanceof Finished) this.#finished.set(entrant, origin);
      if (entrant.state === "failed") entrant.exception();
      discardLateValue(entrant, discard);
    }
    for (const entrant of this.#running) entrant.watch(this);
    const early = (this.#early = entrants.find(({ state }) => state === "fulfilled"));
    if (early === undefined) this.#conclude();
    // A call of several steps may be finishing too. It cannot be undone, so it gets to win.
    else if (!origins.some((origin) => origin instanceof Scope)) this.#decide(early);
    else loop.afterTurn({ run: () => (this.#decide(early), false) });
  }

  /** Called in the winner's own turn, so no loser can take anything before it is cancelled. */
  futureDone(entrant: Entrant): void {
    this.#running.delete(entrant);
    const stopping = this.#winner !== undefined || this.#cancel !== undefined;
    // A failure is expected here. One in cleanup is not, so it stays unretrieved and is reported.
    const inCleanup = this.#winner !== undefined || (stopping && !isSpared(this.#cancel));
    if (entrant.state === "failed" && !inCleanup) entrant.exception();
    this.#cutShort ||= entrant.cancelled && stopping;
    if (entrant.state === "fulfilled") this.#decide(entrant);
    this.#conclude();
  }

  #decide(winner: Entrant): void {
    if (this.#winner !== undefined) return;
    this.#winner = winner;
    for (const [entrant, call] of [...this.#finished].toReversed()) {
      if (entrant !== winner && call.undo()) this.#takers.delete(entrant);
    }
    // A stranger's cancel may have left the others running, which a win must not.
    if (this.#cancel === undefined || isSpared(this.#cancel)) {
      const error = cancelledError("Other work in any() succeeded");
      for (const loser of this.#running) loser.cancelWith(error);
    }
    this.#conclude();
  }

  #conclude(): void {
    if (this.#running.size > 0 || this.done) return;
    const winner = this.#winner;
    if (winner !== undefined) {
      this.copyOutcome(winner);
      for (const loser of this.#takers) {
        if (loser !== winner) discardValue(loser, "any()", this.#discard);
      }
    } else if (this.#early !== undefined) {
      this.#decide(this.#early);
    } else if (this.#cutShort) {
      this.settle("cancelled", this.#cancel);
    } else {
      const errors = this.#entrants.map(reasonOf);
      const detail = errors.length === 0 ? "it was given no work" : showFirst(errors);
      this.setException(new ExceptionGroup(errors, `Nothing in any() succeeded: ${detail}`));
    }
  }

  override cancelWith(error: CancelledError): boolean {
    if (this.done) return false;
    if (this.#cancel === undefined || !isSpared(error)) this.#cancel = error;
    for (const entrant of this.#running) entrant.cancelWith(error);
    return true;
  }

  override blockers(): Iterable<object> {
    return this.#running;
  }

  override describe(): string {
    return this.#winner === undefined
      ? `any(), with ${this.#running.size} of ${this.#entrants.length} left`
      : "the losers of any() to stop";
  }
}

/**
 * Gives the value of the first of `works` to succeed, once the rest have been cancelled and have
 * ended. As in `race`, a losing `get`, `acquire` or read takes nothing, and a value that a loser
 * gets all the same goes to `discard`.
 *
 * If cancelled, cancels them all and waits for them.
 * @throws {ExceptionGroup} None succeeded. It is an `AggregateError`, with `errors` in the order listed.
 * @example
 * const file = await any(mirrors.map((url) => () => download(url)));
 */
export function any<W extends Work>(
  works: Iterable<W>,
  options?: DiscardOptions<ResultOf<W>>,
): Promise<ResultOf<W>> {
  const list = workList("any()", works);
  const discard = discardOf("any()", options);
  return join(new Any(currentLoop(), list, discard)) as Promise<ResultOf<W>>;
}
