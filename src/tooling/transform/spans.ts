// Searches by position, so that the cost of each does not grow with the file.

/** The index of the first item that passes. All the later ones must pass too. */
export function firstWhere<T>(sorted: readonly T[], passes: (item: T) => boolean): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(sorted[middle]!)) high = middle;
    else low = middle + 1;
  }
  return low;
}

export interface Span<T> {
  readonly start: number;
  readonly end: number;
  readonly value: T;
}

/** Ranges of positions, which may overlap. */
export class Spans<T> {
  readonly #spans: Span<T>[];
  /** The list is read as a tree, each part rooted at its middle. This has the part's last end there. */
  readonly #reach: number[];

  constructor(spans: Span<T>[]) {
    this.#spans = spans.toSorted((one, other) => one.start - other.start);
    this.#reach = spans.map(() => 0);
    this.#measure(0, spans.length);
  }

  #measure(low: number, high: number): number {
    if (low >= high) return -1;
    const middle = (low + high) >>> 1;
    const halves = Math.max(this.#measure(low, middle), this.#measure(middle + 1, high));
    return (this.#reach[middle] = Math.max(this.#spans[middle]!.end, halves));
  }

  /** Whether a span around `position` has a value that passes. It tries the latest first. */
  some(
    position: number,
    passes: (value: T) => boolean,
    low = 0,
    high = this.#spans.length,
  ): boolean {
    const middle = (low + high) >>> 1;
    if (low >= high || this.#reach[middle]! <= position) return false;
    const { start, end, value } = this.#spans[middle]!;
    if (start <= position) {
      if (this.some(position, passes, middle + 1, high)) return true;
      if (position < end && passes(value)) return true;
    }
    return this.some(position, passes, low, middle);
  }
}
