import { askerOf } from "../../core/cancels/asker.js";
import type { Loop } from "../../core/scheduling/loop.js";
import { Timer } from "../../core/scheduling/timers.js";
import type { CancelledError } from "../../core/support/errors.js";

/** The default of `disconnectGrace`, in milliseconds. */
export const DISCONNECT_GRACE = 30_000;

/** The time after a client has left in which its cancel stays away from added points. */
export class Grace {
  readonly #loop: Loop;
  readonly #error: CancelledError;
  readonly #timer: Timer;
  readonly #onOver: () => void;
  #over = false;

  constructor(loop: Loop, error: CancelledError, ms: number, onOver: () => void) {
    this.#loop = loop;
    this.#error = error;
    this.#onOver = onOver;
    askerOf(error).spare();
    // An endless grace must not keep the task of a handler that never answers.
    const endless = ms === Infinity;
    const fire = (): boolean => (endless ? this.dropCancel() : this.end(), true);
    this.#timer = new Timer(loop.clock.now() + (endless ? DISCONNECT_GRACE : ms), fire, undefined);
    loop.addTimer(this.#timer);
  }

  /** The cancel now reaches every point. */
  end(): void {
    if (this.#over) return;
    this.dropCancel();
    askerOf(this.#error).stopSparing(this.#error);
  }

  /** The cancel will never reach an added point. */
  dropCancel(): void {
    if (this.#over) return;
    this.#over = true;
    this.#loop.cancelTimer(this.#timer);
    this.#onOver();
  }
}
