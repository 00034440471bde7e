import { currentLoop } from "../core/scheduling/current.js";
import { type Discard, discardOf, type DiscardOptions } from "../core/scopes/discard.js";
import { cancelledError } from "../core/support/errors.js";
import { ExceptionGroup, showFirst } from "../core/support/exception-group.js";
import { join } from "../core/waits/join.js";
import { Finished, originOf } from "../core/waits/origin.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Scope } from "../core/scopes/scope.js";
import { type Child, Combinator, reasonOf } from "./combinator.js";
import { discardValue, type ResultOf, toFutures, type Work, workList } from "./work.js";

class Any extends Combinator {
  /** The entrants whose value, if they get one, has not been given back. */
  readonly #takers: Set<Child>;
  /** Calls that finished without blocking, and so may be able to give back what they took. */
  readonly #finished = new Map<Child, Finished>();
  /** The first listed that had its value from the start. */
  readonly #early: Child | undefined;
  #winner: Child | undefined;
  /** The caller's cancel has stopped an entrant that might have succeeded. */
  #cutShort = false;

  constructor(loop: Loop, works: Work[], discard: Discard | undefined) {
    const origins = works.map(originOf);
    const entrants = toFutures(loop, works);
    super(loop, entrants, discard);
    this.#takers = new Set(entrants);
    for (const [index, entrant] of entrants.entries()) {
      const origin = origins[index];
      if (origin instanceof Finished) this.#finished.set(entrant, origin);
      if (entrant.state === "failed") entrant.exception();
      if (entrant.done) this.running.delete(entrant);
    }
    for (const entrant of this.running) entrant.watch(this);
    const early = (this.#early = entrants.find(({ state }) => state === "fulfilled"));
    if (early === undefined) this.#conclude();
    // A call of several steps may be finishing too. It cannot be undone, so it gets to win.
    else if (!origins.some((origin) => origin instanceof Scope)) this.#decide(early);
    else loop.afterTurn({ run: () => (this.#decide(early), false) });
  }

  /** Called in the winner's own turn, so no loser can take anything before it is cancelled. */
  futureDone(entrant: Child): void {
    this.running.delete(entrant);
    // A failure is expected here. One in cleanup is not, so it stays unretrieved and is reported.
    if (entrant.state === "failed" && this.#winner === undefined && !this.stopping)
      entrant.exception();
    this.#cutShort ||= entrant.cancelled && this.callerCancel !== undefined;
    if (entrant.state === "fulfilled") this.#decide(entrant);
    this.#conclude();
  }

  #decide(winner: Child): void {
    if (this.#winner !== undefined) return;
    this.#winner = winner;
    for (const [entrant, call] of [...this.#finished].toReversed()) {
      if (entrant !== winner && call.undo()) this.#takers.delete(entrant);
    }
    // A stranger's cancel may have left the others running, which a win must not.
    if (!this.stopping) this.cancelRunning(cancelledError("Other work in any() succeeded"));
    this.#conclude();
  }

  #conclude(): void {
    if (this.running.size > 0 || this.done) return;
    const winner = this.#winner;
    if (winner !== undefined) {
      this.copyOutcome(winner);
      for (const loser of this.#takers) {
        if (loser !== winner) discardValue(loser, "any()", this.discard);
      }
    } else if (this.#early !== undefined) {
      this.#decide(this.#early);
    } else if (this.#cutShort) {
      this.settle("cancelled", this.callerCancel);
    } else {
      const errors = this.children.map(reasonOf);
      const detail = errors.length === 0 ? "it was given no work" : showFirst(errors);
      this.setException(new ExceptionGroup(errors, `Nothing in any() succeeded: ${detail}`));
    }
  }

  override describe(): string {
    return this.#winner === undefined
      ? `any(), with ${this.running.size} of ${this.children.length} left`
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
