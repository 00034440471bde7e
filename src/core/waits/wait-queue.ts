import type { Scope } from "../scopes/scope.js";
import { AGAIN, type Line, Wait, type WaitKind } from "./wait.js";

/** Waits in first-come order. A wait keeps its place until its turn, even once woken or withdrawn. */
export class WaitQueue implements Line {
  first: Wait | undefined = undefined;
  #last: Wait | undefined = undefined;
  /** No wait ahead of this one is parked, so finding the next to wake is never a long search. */
  #cursor: Wait | undefined = undefined;
  /** The waits that have not been withdrawn. */
  size = 0;

  /** Parks `scope` at the back. */
  park<T, D>(scope: Scope, kind: WaitKind<T, D>, data: D): Promise<T> {
    const wait = new Wait(scope, kind, data);
    this.#join(wait);
    return wait.begin();
  }

  #join(wait: Wait): void {
    wait.line = this;
    wait.ahead = this.#last;
    if (this.#last === undefined) this.first = wait;
    else this.#last.behind = wait;
    this.#last = wait;
    this.#cursor ??= wait;
    this.size++;
  }

  /** For a woken wait that found nothing to take: puts it at the back again. */
  rejoin(wait: Wait): typeof AGAIN {
    this.#join(wait);
    return AGAIN;
  }

  /** Wakes the first parked wait. Returns false if there is none. */
  wakeNext(): boolean {
    let wait = this.#cursor;
    while (wait !== undefined && wait.state !== "parked") wait = wait.behind;
    this.#cursor = wait?.behind;
    wait?.wake();
    return wait !== undefined;
  }

  wakeAll(): void {
    while (this.wakeNext());
  }

  withdrawn(): void {
    this.size--;
  }

  leave(wait: Wait): void {
    const { ahead, behind } = wait;
    if (ahead === undefined) this.first = behind;
    else ahead.behind = behind;
    if (behind === undefined) this.#last = ahead;
    else behind.ahead = ahead;
    if (this.#cursor === wait) this.#cursor = behind;
    if (wait.state !== "withdrawn") this.size--;
    wait.line = wait.ahead = wait.behind = undefined;
  }
}
