import { checkFunction, checkLimit, checkOptions } from "../core/support/arguments.js";
import { currentLoop, currentScope, scopeStorage } from "../core/scheduling/current.js";
import { Deque } from "../core/support/deque.js";
import {
  CancelledError,
  cancelledError,
  InvalidStateError,
  TimeoutError,
} from "../core/support/errors.js";
import { type ReadonlyFuture, waitOn } from "../core/futures/future.js";
import { operation } from "../core/scopes/operation.js";
import { spawn, type Task } from "../core/futures/task.js";
import { UNTIL_ENDED } from "../core/waits/join.js";
import { checkpoint, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";
import type { Deadline } from "./deadline.js";
import { timeout } from "./timeout.js";
import { cancelAround, onlySparedAround } from "../core/cancels/added.js";
import { askerOf, isSpared, passOn } from "../core/cancels/asker.js";
import { drop } from "../core/scopes/discard.js";
import { checkSource, type Items, toArray } from "./items.js";
import { MapSource } from "./map-source.js";
import { discardLateValue, discardValue } from "./work.js";

export interface MapOptions<T = unknown, R = unknown> {
  /** How many calls run at once. The default is 16. */
  concurrency?: number | undefined;
  /** Give results in the order of the items (the default), or as they finish. */
  ordered?: boolean | undefined;
  /** Is given each result that the consumer will not get, so that it can release it. */
  discard?: ((result: R) => unknown) | undefined;
  /** Is given each item that was read, and that the function will not be called with. */
  discardItem?: ((item: T) => unknown) | undefined;
}

type Source<T> = Iterable<T> | AsyncIterable<T>;
type Mapper<T, R> = (item: T, index: number) => R | PromiseLike<R>;

const STOPPED = "map() was stopped";

const CHANGE: WaitKind<undefined, string> = { describe: (what) => what, take: () => undefined };

/** Apart from the mapping, so that a task which is kept does not keep that alive. */
class Call<T, R> {
  made = false;
  readonly make: () => R | PromiseLike<R>;

  constructor(fn: Mapper<T, R>, item: T, index: number) {
    this.make = () => ((this.made = true), fn(item, index));
  }
}

/** One run of `map`: a feeder task starts a task for each item, and the consumer takes them. */
class Mapping<T, R> {
  readonly #loop = currentLoop();
  readonly #consumer = currentScope();
  readonly #concurrency: number;
  readonly #ordered: boolean;
  readonly #running = new Set<Task<R>>();
  /** Tasks in the order in which they are given out: as started, or as finished. */
  readonly #results = new Deque<Task<R>>();
  readonly #waiters = new WaitQueue();
  readonly #feeder: Task<void>;
  /** Expiring it stops the feeder, even one that waits on a source from outside the library. */
  #feeding: Deadline | undefined;
  /** The feeder is waiting for the source's next item, and not for room or for the source's cleanup. */
  #reading = false;
  #begun = false;
  #unconsumed = 0;
  #stopped = false;
  /** What the running calls were cancelled with. */
  #cancel: CancelledError | undefined;
  #failed: ReadonlyFuture<unknown> | undefined;
  readonly #source: MapSource<T>;
  readonly #options: MapOptions<T, R>;

  constructor(items: Source<T>, fn: Mapper<T, R>, options: MapOptions<T, R>) {
    this.#concurrency = options.concurrency ?? 16;
    this.#ordered = options.ordered ?? true;
    this.#options = options;
    this.#source = new MapSource(items);
    const feed = (): Promise<void> => this.#feedUntilStopped(this.#source.items, fn);
    this.#feeder = spawn(this.#loop, feed, { name: "map" }, this.#consumer);
    this.#feeder.watch(this);
  }

  async #feedUntilStopped(items: Source<T>, fn: Mapper<T, R>): Promise<void> {
    let sourceFailed = false;
    await timeout(null, async (deadline) => {
      this.#feeding = deadline;
      try {
        if (!this.#stopped) await this.#feed(items, fn, deadline);
      } catch (error) {
        sourceFailed = !(error instanceof CancelledError || this.#source.interrupted);
        throw error;
      } finally {
        this.#feeding = undefined;
      }
    }).catch((error: unknown) => {
      // The source was left behind in a step, which a timeout around the consumer must tell of.
      if (error instanceof TimeoutError && !error.stopped && this.#cancel !== undefined)
        askerOf(this.#cancel).runsOn = true;
      if (sourceFailed || !this.#stopped) throw error;
    });
  }

  async #feed(items: Source<T>, fn: Mapper<T, R>, deadline: Deadline): Promise<void> {
    let count = 0;
    this.#begun = true;
    this.#reading = true;
    for await (const item of items) {
      this.#reading = false;
      // The stop has come too late for the source's step, and must not land in its cleanup.
      if (this.#stopped) {
        this.#dropItem(item);
        if (deadline.expired) deadline.scope.takeCancel();
        else deadline.reschedule(null);
        return;
      }
      const task = this.#start(fn, item, count++);
      this.#running.add(task);
      this.#unconsumed++;
      if (this.#ordered) this.#results.push(task);
      task.watch(this);
      while (this.#full && !this.#stopped) {
        await this.#waiters.park(currentScope(), CHANGE, "room in map()");
      }
      await checkpoint(currentScope(), undefined);
      if (this.#stopped) return;
      this.#reading = true;
    }
  }

  #start(fn: Mapper<T, R>, item: T, index: number): Task<R> {
    const call = new Call(fn, item, index);
    const task = spawn(this.#loop, call.make, undefined, this.#consumer);
    const { discard, discardItem } = this.#options;
    discardLateValue(task, discard);
    if (discardItem) task.watch({ futureDone: () => call.made || this.#dropItem(item) });
    return task;
  }

  #dropItem(item: T): void {
    const { discardItem } = this.#options;
    if (discardItem !== undefined) drop(this.#loop, "map()", item, discardItem);
  }

  /** Finished results may wait for the consumer, but only as many again as may run. */
  get #full(): boolean {
    return this.#running.size >= this.#concurrency || this.#unconsumed >= 2 * this.#concurrency;
  }

  get passesFailureOn(): true {
    return true;
  }

  futureDone(task: ReadonlyFuture<unknown>): void {
    if (this.#running.delete(task as Task<R>) && !this.#ordered)
      this.#results.push(task as Task<R>);
    if (task.state !== "fulfilled" && !this.#stopped) {
      this.#failed = task;
      this.#stop();
    } else if (task.state === "failed" && isSpared(this.#cancel)) {
      // A stranger's cancel may have left the others running, which a failure must not.
      this.#cancelCalls(cancelledError(STOPPED));
    }
    this.#waiters.wakeAll();
  }

  #stop(): void {
    if (this.#stopped) return;
    this.#stopped = true;
    if (!this.#begun) this.#source.closeUnread(cancelledError(STOPPED));
    if (!this.#reading) this.#waiters.wakeAll();
    else if (this.#feeding !== undefined && this.#feeding.scope.state !== "ended")
      this.#stopReading(this.#feeding);
    const failed = this.#failed?.state === "failed";
    const cancel = failed ? undefined : cancelAround(this.#consumer);
    const passes = cancel !== undefined && (!isSpared(cancel) || onlySparedAround(this.#consumer));
    this.#cancelCalls(passes ? passOn(cancel, STOPPED) : cancelledError(STOPPED));
  }

  #stopReading(feeding: Deadline): void {
    const interrupt = (): void => this.#source.interrupt(cancelledError(STOPPED));
    // On a turn of its own, since it runs the source's code, and ahead of the deadline's.
    this.#loop.schedule({
      run: () => (this.#reading && scopeStorage.run(this.#loop.root, interrupt), true),
    });
    feeding.reschedule(-Infinity);
  }

  #cancelCalls(error: CancelledError): void {
    this.#cancel = error;
    for (const task of this.#running) task.cancelWith(error);
  }

  async *results(): AsyncGenerator<R, void, undefined> {
    try {
      for (;;) {
        if (this.#results.size > 0 && this.#results.at(0).state === "fulfilled") {
          await checkpoint(currentScope(), undefined);
          this.#unconsumed--;
          this.#waiters.wakeAll();
          yield this.#results.shift().result();
        } else if (this.#failed !== undefined) {
          // If a cancel is thrown here instead, the failure stays unretrieved, and is reported.
          await this.#finish();
          this.#failed.result();
        } else if (this.#feeder.done && this.#unconsumed === 0) {
          return;
        } else {
          await this.#waiters.park(currentScope(), CHANGE, "the next result of map()");
        }
      }
    } finally {
      await this.#finish().finally(() => this.#dropResults());
    }
  }

  #dropResults(): void {
    const { discard } = this.#options;
    while (discard && this.#results.size > 0) discardValue(this.#results.shift(), "map()", discard);
  }

  async #finish(): Promise<void> {
    this.#stop();
    const ends = [this.#feeder, ...this.#running].filter((task) => !task.done);
    const outcomes = await Promise.allSettled(ends.map((task) => waitOn(task, UNTIL_QUIET)));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }
}

/** Leaves a failure in cleanup unretrieved, so that it is reported and hides no earlier error. */
const UNTIL_QUIET = { ...UNTIL_ENDED, take: () => undefined };

/**
 * Calls `fn` on each item, in a bounded number of tasks, and iterates over the results. Items are
 * read only as there is room, so the source may be endless.
 *
 * A failure, a `break` or a cancel of the consumer cancels the calls under way and waits for them, and
 * closes the source.
 * @example
 * for await (const page of map(urls, download, { concurrency: 8 })) save(page);
 * const pages = await map(urls, download).toArray();
 */
export function map<T, R>(
  items: Source<T>,
  fn: Mapper<Awaited<T>, R>,
  options?: MapOptions<NoInfer<Awaited<T>>, NoInfer<R>>,
): Items<R> {
  checkSource("map(): items", items);
  checkFunction("map(): fn", fn);
  checkOptions("map()", options, ["concurrency", "ordered", "discard", "discardItem"]);
  const chosen = { ...options } as MapOptions<T, R>;
  if (chosen.concurrency !== undefined) checkLimit("map(): concurrency", chosen.concurrency, 1);
  for (const name of ["discard", "discardItem"] as const) {
    if (chosen[name] !== undefined) checkFunction(`map(): ${name}`, chosen[name]);
  }
  let results: AsyncGenerator<R, void, undefined> | undefined;
  let cancelled = false;
  let closedUnread = false;
  const step = async (): Promise<IteratorResult<R, void>> => {
    if (cancelled)
      throw new InvalidStateError("This map() was stopped by a cancel, and has no more results.");
    if (closedUnread) return { done: true, value: undefined };
    results ??= new Mapping(items, fn as Mapper<T, R>, chosen).results();
    try {
      return await results.next();
    } catch (error) {
      cancelled = error instanceof CancelledError;
      throw error;
    }
  };
  const close = (): IteratorResult<R, void> | Promise<IteratorResult<R, void>> => {
    if (results !== undefined) return results.return();
    if (!closedUnread) new MapSource(items).closeUnread(cancelledError(STOPPED));
    closedUnread = true;
    return { done: true, value: undefined };
  };
  return {
    next: () => operation(step),
    return: () => operation(close),
    toArray() {
      return toArray(
        this,
        (result) => chosen.discard && drop(currentLoop(), "map()", result, chosen.discard),
      );
    },
    async [Symbol.asyncDispose]() {
      await this.return();
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
