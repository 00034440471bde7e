import { outOfRange } from "../core/support/arguments.js";
import { currentLoop } from "../core/scheduling/current.js";
import { type Discard, discardOf, type DiscardOptions } from "../core/scopes/discard.js";
import { type CancelledError, cancelledError } from "../core/support/errors.js";
import { join } from "../core/waits/join.js";
import { Finished, originOf } from "../core/waits/origin.js";
import type { Loop } from "../core/scheduling/loop.js";
import { Scope } from "../core/scopes/scope.js";
import { Wait } from "../core/waits/wait.js";
import { type Child, Combinator } from "./combinator.js";
import { discardValue, type ResultOf, toFutures, type Work, workList } from "./work.js";

/** A call that has its result already, and can give back what it took. */
interface Early {
  readonly work: Work;
  readonly entrant: Child;
  readonly call: { undo(): boolean } | undefined;
}

class Race extends Combinator {
  /** In the order listed. */
  readonly #early: Early[] = [];
  /** The entrants whose value, if they get one, has not been given back. */
  readonly #takers: Set<Child>;
  #winner: Child | undefined;
  /** Tells a race that this one is part of. */
  #onDecided: (() => void) | undefined;

  constructor(loop: Loop, works: Work[], discard: Discard | undefined) {
    const origins = works.map(originOf);
    const entrants = toFutures(loop, works);
    super(loop, entrants, discard);
    this.#takers = new Set(entrants);
    for (const [index, entrant] of entrants.entries()) {
      const origin = origins[index];
      const inner = origin instanceof Wait && origin.data instanceof Race ? origin.data : undefined;
      if (inner !== undefined) inner.#onDecided = () => this.#decide(entrant);
      const call = origin instanceof Finished ? origin : inner && inner.#winner && inner;
      if (call !== undefined || entrant.done)
        this.#early.push({ work: works[index]!, entrant, call });
    }
    const first = this.#early[0]?.entrant;
    const decide = (): boolean => (first && this.#decide(first), this.#conclude(), false);
    // A call of several steps may be finishing too. It cannot be undone, so it gets to win.
    if (origins.some((origin) => origin instanceof Scope)) loop.afterTurn({ run: decide });
    else decide();
    for (const entrant of new Set(entrants)) {
      if (entrant.done) this.running.delete(entrant);
      else entrant.watch(this);
    }
    this.#conclude();
  }

  get passesFailureOn(): true {
    return true;
  }

  /** Called in the winner's own turn, so no loser can take anything before it is cancelled. */
  futureDone(entrant: Child): void {
    this.running.delete(entrant);
    // After the caller's cancel, only work that finishes in spite of it can still win.
    if (!(this.callerCancel && entrant.cancelled)) this.#decide(entrant);
    this.#conclude();
  }

  #decide(winner: Child): void {
    if (this.#winner !== undefined) return;
    this.#winner = winner;
    const won = this.#early.find(({ entrant }) => entrant === winner)?.work;
    for (const { work, entrant, call } of this.#early.toReversed()) {
      if (work !== won && call?.undo() === true) this.#takers.delete(entrant);
    }
    if (!this.stopping) this.cancelRunning(cancelledError("It lost a race"));
    this.#onDecided?.();
  }

  #conclude(): void {
    const winner = this.#winner ?? this.#early[0]?.entrant;
    if (this.running.size > 0 || this.done) return;
    if (winner === undefined) return void this.settle("cancelled", this.callerCancel);
    this.#decide(winner);
    if (this.done) return;
    this.copyOutcome(winner);
    for (const loser of this.#takers) {
      if (loser !== winner) discardValue(loser, "race()", this.discard);
    }
  }

  /** For a race that lost another. */
  undo(): boolean {
    return this.#early.find(({ entrant }) => entrant === this.#winner)?.call?.undo() === true;
  }

  protected override cancelRunning(error: CancelledError): void {
    for (const entrant of this.running) if (entrant !== this.#winner) entrant.cancelWith(error);
  }

  override describe(): string {
    return this.#winner === undefined
      ? `race() of ${this.running.size}`
      : "the losers of race() to stop";
  }
}

/**
 * Gives the outcome of the first of `works` to finish, once the losers have been cancelled and
 * have ended. A losing `get`, `acquire` or read takes nothing, or gives back what it took without
 * blocking; so list fresh calls, and use a loser's promise no further. Among such calls that finish
 * at once, the first listed wins. A value that a loser gets all the same goes to `discard`.
 *
 * If cancelled, cancels them all and waits for them.
 * @example
 * const job = await race([urgent.get(), routine.get(), sleep(1000, null)]);
 */
export function race<W extends Work>(
  works: Iterable<W>,
  options?: DiscardOptions<ResultOf<W>>,
): Promise<ResultOf<W>> {
  const list = workList("race()", works);
  const discard = discardOf("race()", options);
  if (list.length === 0) throw outOfRange("race(): works", "at least one piece of work", list);
  return join(new Race(currentLoop(), list, discard)) as Promise<ResultOf<W>>;
}
