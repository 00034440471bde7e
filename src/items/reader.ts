import { noop } from "../core/support/host.js";

/** What a reader has for its consumer now. */
export type Offer = "item" | "nothing" | "end" | "failure";

/** Takes an item that no consumer will get. */
export type Drop<T> = (item: T) => void;

/** Told that a reader has closed, and whether its source failed to. */
export type Closed = (failure?: { error: unknown }) => void;

/**
 * A source of items, asked without waiting. An item leaves it only in `take`, on the consumer's own turn,
 * which is why a cancelled step loses nothing. Readers stack, with no promise between two of them.
 */
export abstract class Reader<T> {
  /** Called when `poll` may have a new answer. */
  onChange: () => void = noop;
  /** Set when `poll` gives "failure". */
  error: unknown = undefined;

  /** Begins to read, if it has nothing. */
  abstract poll(): Offer;

  /** Only straight after `poll` has given "item". */
  abstract take(): T;

  /** Whether `pause` does anything. */
  get timed(): boolean {
    return false;
  }

  /** Nobody is waiting any longer, so its timers must stop. */
  pause(): void {}

  /** Called once. */
  abstract close(drop: Drop<T>, closed: Closed): void;

  /** The scopes in which its sources' code runs. */
  scopes(): object[] {
    return [];
  }

  abstract describe(): string;
}
