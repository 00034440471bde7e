/** A lock or limiter that `keyed` may forget. */
export interface Forgettable {
  /** Is told whenever it may have stopped being idle. */
  keeper: Keeper | undefined;
  /** True if a new one would behave the same. */
  readonly idle: boolean;
}

const FEWEST_BETWEEN_SWEEPS = 32;

/** Keeps locks and limiters from the garbage collector while their state matters. */
export class Keeper {
  readonly #kept = new Set<Forgettable>();
  #untilSweep = FEWEST_BETWEEN_SWEEPS;

  keep(item: Forgettable): void {
    if (--this.#untilSweep === 0) this.#sweep();
    this.#kept.add(item);
  }

  /** Sweeps are as far apart as they are long, so each use costs a constant and no timer is needed. */
  #sweep(): void {
    for (const item of this.#kept) if (item.idle) this.#kept.delete(item);
    this.#untilSweep = Math.max(FEWEST_BETWEEN_SWEEPS, this.#kept.size);
  }
}
