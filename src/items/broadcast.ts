import { currentLoop, currentScope } from "../core/scheduling/current.js";
import { discardOf, type DiscardOptions, drop } from "../core/scopes/discard.js";
import { badArgument, checkInteger, checkOptions, outOfRange } from "../core/support/arguments.js";
import { Deque } from "../core/support/deque.js";
import { noop, PRINT } from "../core/support/host.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import { finished, throwCancel, Wait, type WaitKind } from "../core/waits/wait.js";
import { rejected } from "../core/waits/yieldable.js";
import { QueueFull, QueueShutDown } from "../sync/queue.js";
import type { Items } from "../tasks/items.js";
import { ItemStream } from "./item-stream.js";
import { type Publisher, Subscription } from "./subscription.js";

export interface BroadcastOptions {
  /** How many unread items each subscriber may have. The default is 16, or `replay` if that is more. */
  capacity?: number | undefined;
  /**
   * What an item does to a subscriber that is full.
   * - `"wait"`, the default: the publisher waits.
   * - `"dropOldest"`: that subscriber loses its oldest item.
   * - `"fail"`: that subscriber gets the items that it has, and then `QueueFull`.
   */
  overflow?: "wait" | "dropOldest" | "fail" | undefined;
  /** How many of the latest items a new subscriber gets first. The default is 0. */
  replay?: number | undefined;
}

const OVERFLOWS = ["wait", "dropOldest", "fail"];

interface Publication {
  readonly broadcast: Broadcast;
  readonly item: unknown;
}

/** The item has been published, so a cancel must not say otherwise. */
const SUBSCRIBERS_TURN: WaitKind<void, undefined> = {
  describe: () => "its next turn",
  take: noop,
  prevails: () => true,
};

function shutDown(): QueueShutDown {
  return new QueueShutDown("The Broadcast is shut down");
}

/**
 * Gives each item to every subscriber, in the same order. A `for await` over it subscribes for that loop.
 *
 * @example
 * const prices = new Broadcast<number>({ capacity: 1, overflow: "dropOldest", replay: 1 });
 * createTask(async () => { for await (const price of prices) await show(price); });
 * await prices.publish(42);
 */
export class Broadcast<T = unknown> implements AsyncIterable<T> {
  readonly #capacity: number;
  readonly #overflow: BroadcastOptions["overflow"];
  readonly #replay: number;
  readonly #latest = new Deque<T>();
  readonly #subscriptions = new Set<Subscription<T>>();
  /** Only the first is ever woken, and nobody passes it, so items keep the order of their calls. */
  readonly #publishers = new WaitQueue();
  /** How many subscribers hold the publishers up. */
  #full = 0;
  #shutDown = false;

  readonly #asPublisher: Publisher<T> = {
    roomMade: () => {
      if (this.#overflow === "wait" && --this.#full === 0) this.#admit();
    },
    left: (subscription) => void this.#subscriptions.delete(subscription),
  };

  static readonly #PUBLISH: WaitKind<void, Publication> = {
    describe: ({ broadcast }) =>
      `room in a Broadcast, where ${broadcast.#full} of ${broadcast.subscribers} subscribers are full`,
    take({ data: { broadcast, item } }) {
      if (broadcast.#shutDown) throw shutDown();
      // One that has subscribed since the wake-up may be full of replayed items. It takes one more.
      broadcast.#deliver(item);
      broadcast.#admit();
    },
    abandon: ({ data }) => data.broadcast.#admit(),
  };

  constructor(options?: BroadcastOptions) {
    checkOptions("new Broadcast()", options, ["capacity", "overflow", "replay"]);
    const { replay = 0, overflow = "wait" } = options ?? {};
    checkInteger("new Broadcast(): replay", replay, 0);
    const { capacity = Math.max(16, replay) } = options ?? {};
    checkInteger("new Broadcast(): capacity", capacity, 1);
    if (replay > capacity)
      throw outOfRange("new Broadcast(): replay", `at most the capacity of ${capacity}`, replay);
    if (!OVERFLOWS.includes(overflow))
      throw badArgument("new Broadcast(): overflow", '"wait", "dropOldest" or "fail"', overflow);
    this.#capacity = capacity;
    this.#overflow = overflow;
    this.#replay = replay;
  }

  /** How many subscribers the next item would reach. */
  get subscribers(): number {
    return this.#subscriptions.size;
  }

  /**
   * Gives `item` to all subscribers at once. With `overflow: "wait"`, it first waits until each has room.
   *
   * If cancelled, gives it to none.
   * @throws {QueueShutDown} It is shut down, before or during the wait.
   */
  publish(item: T): Promise<void> {
    const scope = currentScope();
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    if (this.#shutDown) return rejected(shutDown());
    if (this.#mustWait) {
      const publication = { broadcast: this as Broadcast, item };
      return this.#publishers.park(scope, Broadcast.#PUBLISH, publication);
    }
    if (!this.#deliver(item) || this.#overflow === "wait") return finished(scope, undefined);
    // Or a burst would overflow a subscriber that is not slow, and has only not had its turn.
    const turn = new Wait(scope, SUBSCRIBERS_TURN, undefined);
    turn.wake();
    return turn.begin();
  }

  /**
   * @throws {QueueFull} `publish` would have waited. No subscriber gets the item.
   * @throws {QueueShutDown} It is shut down.
   */
  publishNowait(item: T): void {
    if (this.#shutDown) throw shutDown();
    if (this.#mustWait)
      throw new QueueFull(`The Broadcast has no room: its capacity is ${this.#capacity}`);
    this.#deliver(item);
  }

  /**
   * Gives the items that are published from now on, after any that are replayed. Close it, by leaving its
   * loop or with `await using`: until then it counts as a subscriber.
   *
   * Items that it never gives out go to `discard`. If a `next()` is cancelled, it loses nothing.
   */
  subscribe(options?: DiscardOptions<T>): Items<T> {
    const discard = discardOf("subscribe()", options);
    const pushedOut = (item: T): void =>
      discard && drop(currentLoop(), "subscribe()", item, discard);
    const subscription = new Subscription(
      this.#capacity,
      this.#asPublisher,
      this.#overflow === "dropOldest" ? pushedOut : undefined,
    );
    for (let index = 0; index < this.#latest.size; index++)
      this.#add(subscription, this.#latest.at(index));
    if (this.#shutDown) subscription.end();
    else this.#subscriptions.add(subscription);
    return new ItemStream("subscribe", discard, () => subscription);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<T, void, undefined> {
    return this.subscribe()[Symbol.asyncIterator]();
  }

  /** Refuses all further items, waiting ones too. Each subscriber ends once it has read what it has. */
  shutdown(): void {
    this.#shutDown = true;
    const subscriptions = [...this.#subscriptions];
    this.#subscriptions.clear();
    this.#publishers.wakeAll();
    for (const subscription of subscriptions) subscription.end();
    for (const subscription of subscriptions) subscription.announce();
  }

  get #mustWait(): boolean {
    return this.#full > 0 || this.#publishers.first !== undefined;
  }

  #admit(): void {
    if (this.#full === 0) this.#publishers.first?.wake();
  }

  #add(subscription: Subscription<T>, item: T): boolean {
    const filled = subscription.add(item);
    if (filled && this.#overflow === "wait") this.#full++;
    return filled;
  }

  /** Returns true if the item filled a subscriber. */
  #deliver(item: T): boolean {
    if (this.#replay > 0) this.#latest.push(item);
    if (this.#latest.size > this.#replay) this.#latest.shift();
    let filled = false;
    for (const subscription of this.#subscriptions) {
      if (this.#overflow === "fail" && subscription.full) this.#expel(subscription);
      else if (this.#add(subscription, item)) filled = true;
    }
    for (const subscription of this.#subscriptions) subscription.announce();
    return filled;
  }

  #expel(subscription: Subscription<T>): void {
    this.#subscriptions.delete(subscription);
    subscription.end(
      new QueueFull(`The subscriber fell more than ${this.#capacity} items behind its Broadcast`),
    );
  }

  /** @internal */
  [PRINT](): string {
    const state = this.#shutDown ? " shut down" : "";
    return `<Broadcast subscribers=${this.subscribers} publishers=${this.#publishers.size}${state}>`;
  }
}
