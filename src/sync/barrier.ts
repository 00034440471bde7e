import { rejected } from "../core/waits/yieldable.js";
import { checkInteger } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { nameError } from "../core/support/errors.js";
import { PRINT } from "../core/support/host.js";
import { AGAIN, finished, throwCancel, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";

/** The barrier was aborted, or reset while the task waited at it. */
export class BrokenBarrierError extends Error {
  static {
    nameError(this, "BrokenBarrierError");
  }
}

interface Party {
  readonly barrier: Barrier;
  index: number;
}

/**
 * Holds tasks until `parties` of them have arrived, and then lets them all go. It can be used again.
 *
 * @example
 * if ((await barrier.wait()) === 0) console.log("one task of each round prints this");
 */
export class Barrier {
  readonly parties: number;
  /** While the parties of one round leave (`opening`, `resetting`), newcomers wait outside. */
  #state: "filling" | "opening" | "resetting" | "broken" = "filling";
  readonly #inside = new Set<Party>();
  readonly #waiters = new WaitQueue();

  static readonly #PASS: WaitKind<number, Party> = {
    describe: ({ barrier }) => `Barrier, with ${barrier.waiting} of ${barrier.parties} there`,
    take(wait) {
      const { barrier } = wait.data;
      const index = barrier.#advance(wait.data);
      return index === AGAIN ? barrier.#waiters.rejoin(wait) : index;
    },
    abandon({ data: party }) {
      party.barrier.#waiters.wakeNext();
      party.barrier.#leave(party);
    },
  };

  constructor(parties: number) {
    checkInteger("new Barrier(): parties", parties, 1);
    this.parties = parties;
  }

  /** How many tasks wait for the barrier to fill. */
  get waiting(): number {
    return this.#state === "filling" ? this.#inside.size : 0;
  }

  get broken(): boolean {
    return this.#state === "broken";
  }

  /**
   * Waits for the other parties. Gives each a different number, from 0, in the order they came.
   *
   * If cancelled before the barrier fills, the task does not count and takes no number.
   * @throws {BrokenBarrierError} The barrier is broken, or is reset during the wait.
   */
  wait(): Promise<number> {
    const scope = currentScope();
    const party: Party = { barrier: this, index: 0 };
    const wouldPass =
      this.broken || (this.#state === "filling" && this.waiting + 1 === this.parties);
    if (wouldPass && scope.pendingCancel() !== undefined) return throwCancel(scope);
    if (this.broken) return rejected(this.#brokenError());
    const index = this.#advance(party);
    return index === AGAIN
      ? this.#waiters.park(scope, Barrier.#PASS, party)
      : finished(scope, index);
  }

  /** Makes the barrier empty and whole. Tasks that wait at it get `BrokenBarrierError`. */
  reset(): void {
    this.#change(this.#inside.size > 0 ? "resetting" : "filling");
  }

  /** Breaks the barrier: every wait, now or later, throws `BrokenBarrierError` until `reset`. */
  abort(): void {
    this.#change("broken");
  }

  #change(state: "filling" | "opening" | "resetting" | "broken"): void {
    this.#state = state;
    this.#waiters.wakeAll();
  }

  /** Takes a party as far as it can go now. */
  #advance(party: Party): number | typeof AGAIN {
    if (!this.#inside.has(party)) {
      if (this.broken) throw this.#brokenError();
      if (this.#state !== "filling") return AGAIN;
      if (this.#inside.add(party).size === this.parties) this.#open();
    }
    if (this.#state === "filling") return AGAIN;
    const error = this.#state === "opening" ? undefined : this.#brokenError();
    this.#leave(party);
    if (error !== undefined) throw error;
    return party.index;
  }

  #open(): void {
    let index = 0;
    for (const party of this.#inside) party.index = index++;
    this.#change("opening");
  }

  #leave(party: Party): void {
    if (this.#inside.delete(party) && this.#inside.size === 0) {
      this.#change(this.broken ? "broken" : "filling");
    }
  }

  #brokenError(): BrokenBarrierError {
    return new BrokenBarrierError(this.broken ? "The barrier is broken" : "The barrier was reset");
  }

  /** @internal */
  [PRINT](): string {
    return `<Barrier ${this.#state} waiting=${this.waiting}/${this.parties}>`;
  }
}
