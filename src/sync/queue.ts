import { rejected } from "../core/waits/yieldable.js";
import { checkLimit, checkOptions } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { Deque } from "../core/support/deque.js";
import { InvalidStateError, nameError } from "../core/support/errors.js";
import { PRINT } from "../core/support/host.js";
import { checkpoint, finished, throwCancel, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";

/** `getNowait` found no item. */
export class QueueEmpty extends Error {
  static {
    nameError(this, "QueueEmpty");
  }
}

/** `putNowait` found no room. */
export class QueueFull extends Error {
  static {
    nameError(this, "QueueFull");
  }
}

/** A `put` on a queue that is shut down, or a `get` on one that is also empty. */
export class QueueShutDown extends Error {
  static {
    nameError(this, "QueueShutDown");
  }
}

/** Where a queue keeps its items, which decides their order. */
export interface Store<T> {
  readonly size: number;
  push(item: T): void;
  /** Takes the next item. */
  shift(): T;
  /** Gives back the item taken last, so that it is next again. */
  unshift(item: T): void;
}

interface Put<T> {
  readonly queue: Queue<T>;
  readonly item: T;
}

type Step<T> = IteratorResult<T, undefined>;

function shutDown(): QueueShutDown {
  return new QueueShutDown("The queue is shut down");
}

/**
 * Passes items between tasks, first in, first out.
 *
 * @example
 * const jobs = new Queue<string>(100);
 * createTask(async () => { for await (const job of jobs) await handle(job); });
 * await jobs.put("first");
 * jobs.shutdown();
 */
export class Queue<T = unknown> implements AsyncIterable<T> {
  /** The most items it holds, or 0 for no limit. */
  readonly maxSize: number;
  /** @internal */
  store: Store<T> = new Deque<T>();
  /** @internal Told of each new item, and of the shutdown. */
  declare watchers: Set<() => void> | undefined;
  readonly #getters = new WaitQueue();
  readonly #putters = new WaitQueue();
  readonly #joiners = new WaitQueue();
  #unfinished = 0;
  #shutDown = false;

  static readonly #GET: WaitKind<unknown, Queue> = {
    describe: (queue) => `an item from a ${queue.constructor.name}`,
    take: (wait) =>
      wait.data.#mustWaitToGet ? wait.data.#getters.rejoin(wait) : wait.data.getNowait(),
    abandon({ data: queue }, woken) {
      if (woken && !queue.empty) queue.#getters.wakeNext();
    },
  };

  static readonly #NEXT: WaitKind<unknown, Queue> = {
    ...Queue.#GET,
    take: (wait) =>
      wait.data.#mustWaitToGet ? wait.data.#getters.rejoin(wait) : wait.data.#step(),
  };

  static readonly #PUT: WaitKind<void, Put<unknown>> = {
    describe: ({ queue }) => `room in a full ${queue.constructor.name}(${queue.maxSize})`,
    take(wait) {
      const { queue, item } = wait.data;
      if (queue.#mustWaitToPut) return queue.#putters.rejoin(wait);
      try {
        return queue.putNowait(item);
      } catch (error) {
        queue.#putters.wakeNext();
        throw error;
      }
    },
    abandon({ data: { queue } }, woken) {
      if (woken && !queue.full) queue.#putters.wakeNext();
    },
  };

  static readonly #JOIN: WaitKind<void, Queue> = {
    describe: (queue) =>
      `join() of a ${queue.constructor.name} with ${queue.#unfinished} unfinished`,
    take: () => undefined,
  };

  constructor(maxSize = 0) {
    checkLimit(`new ${new.target.name}(): maxSize`, maxSize, 0);
    this.maxSize = maxSize;
  }

  get size(): number {
    return this.store.size;
  }

  get empty(): boolean {
    return this.store.size === 0;
  }

  get full(): boolean {
    return this.maxSize > 0 && this.store.size >= this.maxSize;
  }

  /**
   * Waits for room, and adds `item`.
   *
   * If cancelled, adds nothing, and the room goes to the next waiter.
   * @throws {QueueShutDown} The queue is shut down, before or during the wait.
   */
  put(item: T): Promise<void> {
    const scope = currentScope();
    if (this.#mustWaitToPut) return this.#putters.park(scope, Queue.#PUT, { queue: this, item });
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    try {
      return finished(scope, this.putNowait(item));
    } catch (error) {
      return rejected(error);
    }
  }

  /**
   * @throws {QueueFull} There is no room.
   * @throws {QueueShutDown} The queue is shut down.
   */
  putNowait(item: T): void {
    if (this.#shutDown) throw shutDown();
    if (this.full) throw new QueueFull(`The queue is full, with ${this.size} items`);
    this.store.push(item);
    this.#unfinished++;
    this.#getters.wakeNext();
    this.#tellWatchers();
  }

  /**
   * Waits for an item, and removes it. An item that is a promise or Future is awaited too, as
   * everywhere in JavaScript; iterate, or wrap it in an object, to get it as it is.
   *
   * If cancelled, takes nothing, and the item goes to the next waiter.
   * @throws {QueueShutDown} The queue is shut down and empty.
   */
  get(): Promise<T> {
    const scope = currentScope();
    if (this.#mustWaitToGet) return this.#getters.park(scope, Queue.#GET, this) as Promise<T>;
    if (scope.pendingCancel() !== undefined) return throwCancel(scope);
    try {
      return finished(scope, this.getNowait(), this.#giveBack);
    } catch (error) {
      return rejected(error);
    }
  }

  /**
   * @throws {QueueEmpty} There is no item.
   * @throws {QueueShutDown} The queue is shut down and empty.
   */
  getNowait(): T {
    if (this.empty) throw this.#shutDown ? shutDown() : new QueueEmpty("The queue is empty");
    const item = this.store.shift();
    this.#putters.wakeNext();
    return item;
  }

  /**
   * Declares that one item has been dealt with, for `join`.
   * @throws {InvalidStateError} It was called more often than items were put.
   */
  taskDone(): void {
    if (this.#unfinished === 0) {
      throw new InvalidStateError("taskDone() was called more often than items were put.");
    }
    if (--this.#unfinished === 0) this.#joiners.wakeAll();
  }

  /** Waits until `taskDone` has been called for every item put. If cancelled, changes nothing. */
  join(): Promise<void> {
    const scope = currentScope();
    if (this.#unfinished === 0) return checkpoint(scope, undefined);
    return this.#joiners.park(scope, Queue.#JOIN, this);
  }

  /**
   * Refuses all further puts, waiting ones too. Gets go on until the queue is empty. With
   * `immediate`, the items in it are dropped and count as done.
   */
  shutdown(options?: { immediate?: boolean | undefined }): void {
    checkOptions("shutdown()", options, ["immediate"]);
    this.#shutDown = true;
    if (options?.immediate === true) {
      for (; !this.empty; this.store.shift()) if (this.#unfinished > 0) this.taskDone();
    }
    this.#getters.wakeAll();
    this.#putters.wakeAll();
    this.#tellWatchers();
  }

  /** @internal */
  get isShutDown(): boolean {
    return this.#shutDown;
  }

  #tellWatchers(): void {
    if (this.watchers !== undefined) for (const watcher of this.watchers) watcher();
  }

  /** Gets items until the queue is shut down and empty. A cancelled step takes nothing. */
  [Symbol.asyncIterator](): AsyncIterator<T, undefined> {
    const giveBack = (step: Step<T>): void => {
      if (step.done !== true) this.#giveBack(step.value);
    };
    return {
      next: () => {
        const scope = currentScope();
        if (this.#mustWaitToGet)
          return this.#getters.park(scope, Queue.#NEXT, this) as Promise<Step<T>>;
        if (scope.pendingCancel() !== undefined) return throwCancel(scope);
        return finished(scope, this.#step(), giveBack);
      },
    };
  }

  get #mustWaitToGet(): boolean {
    return this.empty && !this.#shutDown;
  }

  get #mustWaitToPut(): boolean {
    return this.full && !this.#shutDown;
  }

  #step(): Step<T> {
    return this.empty ? { done: true, value: undefined } : { done: false, value: this.getNowait() };
  }

  readonly #giveBack = (item: unknown): void => {
    this.store.unshift(item as T);
    this.#getters.wakeNext();
    this.#tellWatchers();
  };

  /** @internal */
  [PRINT](): string {
    const size = this.maxSize > 0 ? `${this.size}/${this.maxSize}` : this.size;
    const waiters = `getters=${this.#getters.size} putters=${this.#putters.size}`;
    const state = this.#shutDown ? " shut down" : "";
    return `<${this.constructor.name} size=${size} ${waiters} unfinished=${this.#unfinished}${state}>`;
  }
}
