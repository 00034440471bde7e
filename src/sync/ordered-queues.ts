import { badArgument, checkFunction, checkOptions } from "../core/support/arguments.js";
import { Heap } from "../core/support/heap.js";
import { Queue, type Store } from "./queue.js";
import { types } from "../core/support/host.js";

class Stack<T> implements Store<T> {
  readonly #items: T[] = [];

  get size(): number {
    return this.#items.length;
  }

  push(item: T): void {
    this.#items.push(item);
  }

  shift(): T {
    return this.#items.pop() as T;
  }

  unshift(item: T): void {
    this.push(item);
  }
}

/** A Queue that gives the newest item first. */
export class LifoQueue<T = unknown> extends Queue<T> {
  constructor(maxSize = 0) {
    super(maxSize);
    this.store = new Stack();
  }
}

type Compare<T> = (a: T, b: T) => number;

class Ranking<T> implements Store<T> {
  readonly #heap: Heap<{ item: T; order: number; index: number }>;
  #count = 0;

  constructor(compare: Compare<T>) {
    this.#heap = new Heap((a, b) => (compare(a.item, b.item) || a.order - b.order) < 0);
  }

  get size(): number {
    return this.#heap.size;
  }

  push(item: T): void {
    this.#heap.add({ item, order: ++this.#count, index: -1 });
  }

  shift(): T {
    const first = this.#heap.first!;
    this.#heap.remove(first);
    return first.item;
  }

  unshift(item: T): void {
    this.#heap.add({ item, order: -++this.#count, index: -1 });
  }
}

function isOrdered(value: unknown): value is number | string | bigint | Date {
  const type = typeof value;
  return type === "number" || type === "string" || type === "bigint" || types.isDate(value);
}

/** Arrays compare element by element, as far as their elements have an order. */
function compareNaturally(a: unknown, b: unknown): number {
  if (isOrdered(a) && isOrdered(b)) return a < b ? -1 : a > b ? 1 : 0;
  if (!Array.isArray(a) || !Array.isArray(b)) return 0;
  for (let index = 0; index < a.length && index < b.length; index++) {
    const order = compareNaturally(a[index], b[index]);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** Refuses an item without an order as it is put, and not when a later one is compared with it. */
class NaturalRanking<T> extends Ranking<T> {
  override push(item: T): void {
    const key: unknown = Array.isArray(item) ? item[0] : item;
    if (!isOrdered(key) || Number.isNaN(key)) {
      const expected = "a number, string, Date or [priority, value] array, unless compare is given";
      throw badArgument("PriorityQueue: an item", expected, item);
    }
    super.push(item);
  }
}

/**
 * A Queue that gives the smallest item first, and equal items in the order put.
 *
 * @example
 * const jobs = new PriorityQueue<Job>(0, { compare: (a, b) => a.due - b.due });
 */
export class PriorityQueue<T = unknown> extends Queue<T> {
  /** `compare` is as for `Array.sort`. Without it, items are numbers, strings, Dates or arrays of them. */
  constructor(maxSize = 0, options?: { compare?: ((a: T, b: T) => number) | undefined }) {
    super(maxSize);
    checkOptions("new PriorityQueue()", options, ["compare"]);
    const compare = options?.compare;
    if (compare !== undefined) checkFunction("new PriorityQueue(): compare", compare);
    this.store =
      compare === undefined ? new NaturalRanking<T>(compareNaturally) : new Ranking(compare);
  }
}
