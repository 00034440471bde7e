import type { Wait } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";

/** A line whose owner looks at the next wait before waking it, to see whether its weight fits. */
export class WeightedLine extends WaitQueue {
  /** No wait ahead of this one is parked, so a crowd of woken or cancelled waits is passed once. */
  #reached: Wait | undefined = undefined;

  get nextParked(): Wait | undefined {
    let wait = this.#reached ?? this.first;
    for (; wait !== undefined; wait = wait.behind) {
      this.#reached = wait;
      if (wait.state === "parked") break;
    }
    return wait;
  }

  override leave(wait: Wait): void {
    if (this.#reached === wait) this.#reached = wait.behind ?? wait.ahead;
    super.leave(wait);
  }
}
