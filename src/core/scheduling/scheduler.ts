import type { Clock, Clocked } from "./clock.js";
import { Deque } from "../support/deque.js";
import { endTurn, realNow, requests, setImmediate } from "../support/host.js";
import { type Entry, type Timer, Timers } from "./timers.js";

/** Node's timers and I/O get a turn after this many milliseconds of work. */
const SLICE = 1;
/** Calls that a turn may finish without blocking, before it yields at the end of a slice. */
const BUDGET = 128;
/** A turn that has run this many milliseconds yields however few calls it made. */
const LONG_TURN = 20;
/** The whole budget of a turn under a virtual clock, where only a count repeats exactly. */
const VIRTUAL_BUDGET = 1024;
/** Steps without a pause after which a virtual clock takes the program to be spinning. */
const SPIN_LIMIT = 1_000_000;

/** Turns that together took less than this many milliseconds count as short. */
const QUICK = 0.05;
/** The most short turns between two looks at the clock. */
const LONGEST_STRIDE = 7;

const resolved = Promise.resolve();

export interface ReadyQueue {
  readonly size: number;
  push(entry: Entry): void;
  unshift(entry: Entry): void;
  shift(): Entry;
}

export interface TurnObserver {
  turnBegan(entry: Entry): void;
  turnEnded(): void;
}

/**
 * One FIFO ready queue and one timer heap on top of Node's event loop.
 *
 * Entries run in batches. Timers that are due join the queue between batches, behind what is
 * already there, which is what gives asyncio's order.
 */
export class Scheduler<O extends TurnObserver = TurnObserver> implements Clocked {
  readonly clock: Clock;
  readonly timers = new Timers();
  /** Changes whenever user code has had a turn. */
  turn = 0;
  unblocked = 0;
  outside = 0;
  /** Called once, when nothing is ready and every scope is in a library wait. */
  onAllBlocked: (() => void) | undefined;

  ready: ReadyQueue = new Deque<Entry>();
  /** Set only in debug mode, while tracing, and by the test kit. */
  observer: O | undefined = undefined;

  /** Entries left in the current batch. */
  #batch = 0;
  /** Whether a call of {@link #pump} is under way or on its way. */
  #pumping = false;
  #paused = false;
  #onPaused: (() => void) | undefined;
  /** The last look at the clock, or Infinity if there has been none since the loop woke. */
  #turnStart = 0;
  /** Only a real turn of Node's loop moves this on: going idle does not prove that Node had one. */
  #sliceEnd = 0;
  #stride = 0;
  #untilLook = 0;
  #spent = 0;
  #stepsSinceIdle = 0;

  constructor(clock: Clock) {
    this.clock = clock;
    requests?.admit(this, this.#pump);
  }

  /** Whether anything waits here. */
  get occupied(): boolean {
    return this.timers.foreground > 0;
  }

  get busy(): boolean {
    return this.#pumping;
  }

  schedule(entry: Entry): void {
    this.ready.push(entry);
    if (!this.#pumping) this.wake();
  }

  /**
   * Runs `entry` now if the loop is idle, which saves a drain. Safe from one of Node's I/O events,
   * where no task is running and Node has just had its turn.
   */
  runSoonest(entry: Entry): void {
    if (this.#pumping || this.#paused) return this.schedule(entry);
    this.#pumping = true;
    this.#turnStart = Infinity;
    this.#untilLook = this.#spent = 0;
    this.observer?.turnBegan(entry);
    entry.run();
    this.#drain();
  }

  #drain(): void {
    this.turn = (this.turn + 1) | 0;
    void resolved.then(this.#afterMicrotasks);
  }

  /** Runs `entry` as soon as the current turn is over, ahead of everything that is ready. */
  afterTurn(entry: Entry): void {
    this.ready.unshift(entry);
    this.#batch++;
    this.wake();
  }

  addTimer(timer: Timer): void {
    this.timers.add(timer);
    this.wake();
  }

  cancelTimer(timer: Timer): void {
    timer.cancelled = true;
    this.timers.remove(timer);
    if (this.timers.foreground === 0) this.wake();
  }

  /** The time in whole milliseconds, to within the length of a turn. Cheaper than the clock. */
  roughTime(): number {
    return Math.floor(this.#inTurn && !this.clock.virtual ? this.#turnStart : this.clock.now());
  }

  /** A scope began to wait, or ended. */
  blocked(): void {
    if (--this.unblocked > 0 || this.#pumping) return;
    if (this.clock.virtual || this.onAllBlocked !== undefined) this.wake();
  }

  /** A wait on the real world is over, which may let a virtual clock move. */
  backInside(): void {
    if (--this.outside === 0 && this.clock.virtual) this.wake();
  }

  /** Accounts for a call that finished without blocking. Returns true if it should now yield. */
  spend(): boolean {
    if ((++this.#spent & 7) !== 0) return false;
    if (this.clock.virtual) return this.#spent >= VIRTUAL_BUDGET;
    if (this.#spent >= BUDGET) return (this.#spent & 31) === 0 && realNow() > this.#sliceEnd;
    return this.#pumping && realNow() - this.#turnStart > LONG_TURN;
  }

  wake(): void {
    if (this.#pumping || this.#paused) return;
    this.#pumping = true;
    this.#turnStart = Infinity;
    this.#untilLook = 0;
    void resolved.then(this.#afterMicrotasks);
  }

  /** Stops running entries once the next batch is over, or at once without a callback. */
  pause(onPaused?: () => void): void {
    if (onPaused === undefined) {
      this.#paused = true;
      return;
    }
    this.#onPaused = onPaused;
    if (this.#batch === 0 && !this.#inTurn) this.#startBatch();
    this.wake();
  }

  resume(): void {
    this.#paused = false;
    this.wake();
  }

  get #inTurn(): boolean {
    return this.#pumping && this.#turnStart !== Infinity;
  }

  readonly #afterMicrotasks = (): void => endTurn(this.#pump);

  readonly #afterNode = (): void => {
    this.#sliceEnd = realNow() + SLICE;
    this.#pump();
  };

  readonly #pump = (): void => {
    for (;;) {
      this.observer?.turnEnded();
      if (this.#batch === 0 && (this.#onPaused !== undefined || !this.#startBatch())) break;
      if (--this.#untilLook < 0 && this.#sliceIsOver()) return void setImmediate(this.#afterNode);
      this.#batch--;
      this.#stepsSinceIdle += this.#spent + 1;
      this.#spent = 0;
      const entry = this.ready.shift();
      this.observer?.turnBegan(entry);
      if (entry.run()) return this.#drain();
    }
    this.#rest();
  };

  /** Reading the clock costs a fifth of a short turn, so a run of short turns shares one look. */
  #sliceIsOver(): boolean {
    const now = realNow();
    const quick = this.#inTurn && now - this.#turnStart < QUICK;
    this.#stride = quick ? Math.min(this.#stride + 1, LONGEST_STRIDE) : 0;
    this.#turnStart = now;
    const over = now > this.#sliceEnd;
    this.#untilLook = over ? 0 : this.#stride;
    return over;
  }

  #startBatch(): boolean {
    const timers = this.timers;
    if (timers.first !== undefined) {
      if (this.#stepsSinceIdle > SPIN_LIMIT) {
        this.#stepsSinceIdle = 0;
        this.clock.spinning?.(this);
      }
      const now = this.clock.now();
      let timer: Timer | undefined;
      while ((timer = timers.first) !== undefined && timer.when <= now) {
        timers.remove(timer);
        this.ready.push(timer);
      }
    }
    this.#batch = this.ready.size;
    return this.#batch > 0;
  }

  #rest(): void {
    this.#pumping = false;
    this.#stepsSinceIdle = 0;
    const onPaused = this.#onPaused;
    const onAllBlocked = this.onAllBlocked;
    if (onPaused === undefined) {
      if (onAllBlocked === undefined || this.unblocked > 0) return this.clock.idle(this);
      this.onAllBlocked = undefined;
      onAllBlocked();
      return this.wake();
    }
    this.#onPaused = undefined;
    this.#paused = true;
    this.clock.release();
    onPaused();
  }
}
