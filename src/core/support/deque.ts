const SMALLEST = 4;
/** A drained ring larger than this is given back to the collector. */
const LARGEST_IDLE = 1024;

/** A double-ended queue on a ring, since `Array.shift` is linear for long arrays. */
export class Deque<T> {
  #ring: (T | undefined)[] = emptyRing(SMALLEST);
  #head = 0;
  size = 0;

  push(item: T): void {
    if (this.size === this.#ring.length) this.#grow();
    this.#ring[this.#slot(this.size++)] = item;
  }

  unshift(item: T): void {
    if (this.size === this.#ring.length) this.#grow();
    this.#head = this.#slot(-1);
    this.#ring[this.#head] = item;
    this.size++;
  }

  /** The deque must not be empty. */
  shift(): T {
    const slot = this.#head;
    this.#head = this.#slot(1);
    return this.#remove(slot);
  }

  /** The deque must not be empty. */
  pop(): T {
    return this.#remove(this.#slot(this.size - 1));
  }

  /** `index` must be in range. */
  at(index: number): T {
    return this.#ring[this.#slot(index)] as T;
  }

  #slot(index: number): number {
    return (this.#head + index) & (this.#ring.length - 1);
  }

  #remove(slot: number): T {
    const item = this.#ring[slot] as T;
    this.#ring[slot] = undefined;
    if (--this.size === 0 && this.#ring.length > LARGEST_IDLE) {
      this.#ring = emptyRing(SMALLEST);
      this.#head = 0;
    }
    return item;
  }

  #grow(): void {
    const ring = emptyRing<T>(this.#ring.length * 2);
    for (let index = 0; index < this.size; index++) ring[index] = this.at(index);
    this.#ring = ring;
    this.#head = 0;
  }
}

function emptyRing<T>(length: number): (T | undefined)[] {
  // oxlint-disable-next-line unicorn/no-new-array -- Array.from({ length }) is many times slower
  return new Array<T | undefined>(length);
}
