import { Deque } from "../core/support/deque.js";
import { type Closed, type Drop, type Offer, Reader } from "./reader.js";

/** What a subscription tells its `Broadcast`. */
export interface Publisher<T> {
  /** It was full, and no longer is. */
  roomMade(): void;
  left(subscription: Subscription<T>): void;
}

/** The items that one subscriber of a `Broadcast` has still to read. */
export class Subscription<T> extends Reader<T> {
  readonly #items = new Deque<T>();
  readonly #capacity: number;
  readonly #publisher: Publisher<T>;
  readonly #pushedOut: Drop<T> | undefined;
  /** What it offers once it has no items. */
  #after: Offer = "nothing";
  #wanted = false;

  /** With `pushedOut`, it keeps only its newest items, and gives that the rest. */
  constructor(capacity: number, publisher: Publisher<T>, pushedOut: Drop<T> | undefined) {
    super();
    this.#capacity = capacity;
    this.#publisher = publisher;
    this.#pushedOut = pushedOut;
  }

  get full(): boolean {
    return this.#items.size >= this.#capacity;
  }

  /** Runs no other code, so that all subscribers have an item before any hears of it. True if this filled it. */
  add(item: T): boolean {
    this.#items.push(item);
    return this.#items.size === this.#capacity;
  }

  /** No more items will be added. */
  end(error?: Error): void {
    this.#after = error === undefined ? "end" : "failure";
    this.error = error;
  }

  /** Follows `add` and `end`. */
  announce(): void {
    if (this.#pushedOut !== undefined)
      while (this.#items.size > this.#capacity) this.#pushedOut(this.#items.shift());
    if (!this.#wanted) return;
    this.#wanted = false;
    this.onChange();
  }

  poll(): Offer {
    if (this.#items.size > 0) return "item";
    this.#wanted = true;
    return this.#after;
  }

  take(): T {
    const item = this.#items.shift();
    if (this.#items.size === this.#capacity - 1) this.#publisher.roomMade();
    return item;
  }

  close(drop: Drop<T>, closed: Closed): void {
    this.#publisher.left(this);
    while (this.#items.size > 0) drop(this.take());
    closed();
  }

  describe(): string {
    return "a Broadcast";
  }
}
