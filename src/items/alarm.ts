import type { Loop } from "../core/scheduling/loop.js";
import { Timer } from "../core/scheduling/timers.js";

/** A reader's one timer. It is set only while someone waits, so that a forgotten stream keeps no process alive. */
export class Alarm {
  readonly #ring: () => void;
  #timer: Timer | undefined;
  #loop: Loop | undefined;

  constructor(ring: () => void) {
    this.#ring = ring;
  }

  set(loop: Loop, when: number): void {
    if (this.#timer?.when === when) return;
    this.clear();
    if (when === Infinity) return;
    this.#loop = loop;
    this.#timer = new Timer(when, () => ((this.#timer = undefined), this.#ring(), true), undefined);
    loop.addTimer(this.#timer);
  }

  clear(): void {
    if (this.#timer !== undefined) this.#loop!.cancelTimer(this.#timer);
    this.#timer = undefined;
  }
}
