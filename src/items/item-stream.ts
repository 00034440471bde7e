import { currentLoop, currentScope } from "../core/scheduling/current.js";
import type { Loop } from "../core/scheduling/loop.js";
import { type Discard, drop } from "../core/scopes/discard.js";
import { noop } from "../core/support/host.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import { type AGAIN, finished, throwCancel, type Wait, type WaitKind } from "../core/waits/wait.js";
import { type Items, toArray } from "../tasks/items.js";
import { type Closed, type Drop, type Offer, Reader } from "./reader.js";

type Step<T> = IteratorResult<T, void>;

const DONE: Step<never> = Object.freeze({ done: true, value: undefined });

/** The consumer's end of a reader. It is a reader too, for another stream that is built on it. */
export class ItemStream<T> extends Reader<T> implements Items<T> {
  readonly #name: string;
  readonly #reader: Reader<T>;
  readonly #discard: Discard | undefined;
  readonly #waiters = new WaitQueue();
  /** Items that lost a race, and come next. */
  readonly #unread: T[] = [];
  #loop: Loop | undefined;
  #loopOfOuter: (() => Loop) | undefined;
  #state: "open" | "closing" | "closed" = "open";
  /** What the next step throws, once the sources have closed. */
  #failure: { error: unknown } | undefined;
  #onClosed: Closed[] = [];

  static readonly #NEXT: WaitKind<Step<unknown>, ItemStream<unknown>> = {
    describe: (self) => `the next item of ${self.describe()}`,
    blocker: (self) => new Set(self.scopes()),
    take: (wait) => wait.data.#step() ?? wait.data.#waiters.rejoin(wait as Wait),
    abandon({ data: self }) {
      if (self.#waiters.size === 0) self.pause();
      else self.#waiters.wakeAll();
    },
  };

  static readonly #CLOSING: WaitKind<Step<unknown>, ItemStream<unknown>> = {
    describe: (self) => `${self.describe()} to close`,
    blocker: (self) => new Set(self.scopes()),
    interrupt: () => "defer",
    prevails: () => true,
    cleanup: true,
    take: (wait): Step<unknown> | typeof AGAIN =>
      wait.data.#step() ?? wait.data.#waiters.rejoin(wait as Wait),
  };

  /** `make` is given the means to find the loop on which the stream is first read. */
  constructor(name: string, discard: Discard | undefined, make: (loop: () => Loop) => Reader<T>) {
    super();
    this.#name = name;
    this.#discard = discard;
    this.#reader = make(this.findLoop);
    this.#reader.onChange = () => this.#changed();
  }

  readonly findLoop = (): Loop => (this.#loop ??= (this.#loopOfOuter ?? currentLoop)());

  /** Makes it the source of another stream. That hands its loop down, since it may read from outside any task. */
  feed(loop: () => Loop): void {
    if (this.#loopOfOuter !== undefined && this.#state === "open") {
      throw new TypeError(
        `${this.describe()} is already the source of another stream. ` +
          "To give its items to several readers, publish them to a Broadcast.",
      );
    }
    this.#loopOfOuter = loop;
  }

  #changed(): void {
    this.#waiters.wakeAll();
    this.onChange();
  }

  poll(): Offer {
    if (this.#state !== "open") return "end";
    const offer = this.#unread.length > 0 ? "item" : this.#reader.poll();
    if (offer === "failure") this.error = this.#reader.error;
    return offer;
  }

  take(): T {
    return this.#unread.length > 0 ? this.#unread.pop()! : this.#reader.take();
  }

  override get timed(): boolean {
    return this.#reader.timed;
  }

  override pause(): void {
    this.#reader.pause();
  }

  close(outer: Drop<T> | undefined, closed: Closed): void {
    if (this.#state === "closed") return closed();
    this.#onClosed.push(closed);
    if (this.#state === "closing") return;
    this.#state = "closing";
    const give = this.#discard === undefined ? (outer ?? this.#drop) : this.#drop;
    for (const item of this.#unread.splice(0)) give(item);
    this.#reader.close(give, (failure) => {
      this.#state = "closed";
      for (const each of this.#onClosed.splice(0)) each(failure);
      this.#changed();
    });
  }

  /** Gives nothing if the consumer must wait. */
  #step(): Step<T> | undefined {
    if (this.#state === "open") {
      const offer = this.poll();
      if (offer === "item") return { done: false, value: this.take() };
      if (offer === "nothing") return undefined;
      if (offer === "failure") this.#failure = { error: this.error };
      this.close(undefined, noop);
    }
    if (this.#state === "closing") return undefined;
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure !== undefined) throw failure.error;
    return DONE;
  }

  readonly #drop: Drop<T> = (item) => drop(this.findLoop(), `${this.#name}()`, item, this.#discard);

  readonly #giveBack = (step: Step<T>): void => {
    if (step.done === true) return;
    if (this.#state !== "open") return this.#drop(step.value);
    this.#unread.push(step.value);
    this.#changed();
  };

  /** Gives the step if it is there to be had, and no earlier call waits for it. */
  #nextNow(): Promise<Step<T>> | undefined {
    const scope = currentScope();
    this.#loop ??= currentLoop();
    if (scope.pendingCancel() !== undefined || this.#waiters.first !== undefined) return undefined;
    if (this.poll() !== "item") return undefined;
    return finished(scope, { done: false, value: this.take() } as Step<T>, this.#giveBack);
  }

  #nextLater(): Promise<Step<T>> {
    const scope = currentScope();
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    const step = this.#waiters.park(scope, ItemStream.#NEXT, this as ItemStream<unknown>);
    if (this.#state === "closed" || this.poll() !== "nothing") this.#waiters.wakeAll();
    return step as Promise<Step<T>>;
  }

  next(): Promise<Step<T>> {
    return this.#nextNow() ?? this.#nextLater();
  }

  return(): Promise<Step<T>> {
    const scope = currentScope();
    this.#loop ??= currentLoop();
    if (this.#state === "closed") return Promise.resolve(DONE);
    this.close(undefined, (failure) => (this.#failure ??= failure));
    const step = this.#waiters.park(scope, ItemStream.#CLOSING, this as ItemStream<unknown>);
    if ((this.#state as string) === "closed") this.#waiters.wakeAll();
    return step as Promise<Step<T>>;
  }

  /** A loop does not close an iterator whose step throws, so this one closes itself. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T, void, undefined> {
    const closeAndThrow = async (error: unknown): Promise<never> => {
      await this.return().catch(noop);
      throw error;
    };
    return {
      next: () => this.#nextNow() ?? this.#nextLater().catch(closeAndThrow),
      return: () => this.return(),
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  toArray(): Promise<T[]> {
    return toArray(this, this.#drop);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  override scopes(): object[] {
    return this.#reader.scopes();
  }

  describe(): string {
    return `${this.#name}(${this.#reader.describe()})`;
  }
}
