import type { Loop } from "../core/scheduling/loop.js";
import { checkTime, outOfRange } from "../core/support/arguments.js";
import type { Items } from "../tasks/items.js";
import { Alarm } from "./alarm.js";
import { ItemStream } from "./item-stream.js";
import { type Closed, type Drop, type Offer, Reader } from "./reader.js";

class Ticker extends Reader<number> {
  readonly #period: number;
  readonly #loop: () => Loop;
  readonly #alarm = new Alarm(() => this.onChange());
  #start: number | undefined;
  #next = 1;

  constructor(period: number, loop: () => Loop) {
    super();
    this.#period = period;
    this.#loop = loop;
  }

  poll(): Offer {
    const loop = this.#loop();
    const now = loop.clock.now();
    const due = (this.#start ??= now) + this.#next * this.#period;
    if (due <= now) return "item";
    this.#alarm.set(loop, due);
    return "nothing";
  }

  take(): number {
    const passed = Math.floor((this.#loop().clock.now() - this.#start!) / this.#period);
    const tick = Math.max(this.#next, passed);
    this.#next = tick + 1;
    this.#alarm.clear();
    return tick;
  }

  override get timed(): boolean {
    return true;
  }

  override pause(): void {
    this.#alarm.clear();
  }

  close(_: Drop<number>, closed: Closed): void {
    this.#alarm.clear();
    closed();
  }

  describe(): string {
    return String(this.#period);
  }
}

/**
 * Ticks every `ms` milliseconds from the first step, without drift, and gives the number of each tick, from 1.
 * A consumer that is late gets the latest tick at once, and those before it are skipped.
 *
 * If a `next()` is cancelled, its tick goes to the next call.
 * @example
 * for await (const _ of interval(60_000)) await refresh();
 */
export function interval(ms: number): Items<number> {
  checkTime("interval(): ms", ms);
  if (!(ms > 0 && ms < Infinity)) throw outOfRange("interval(): ms", "more than 0, and finite", ms);
  return new ItemStream("interval", undefined, (loop) => new Ticker(ms, loop));
}
