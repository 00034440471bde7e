import { currentScope } from "../core/scheduling/current.js";
import { PRINT } from "../core/support/host.js";
import { checkpoint, type WaitKind } from "../core/waits/wait.js";
import { WaitQueue } from "../core/waits/wait-queue.js";

const SET: WaitKind<true, undefined> = { describe: () => "Event", take: () => true };

/**
 * A flag that tasks can wait for.
 *
 * @example
 * const ready = new Event();
 * createTask(async () => { await warmUp(); ready.set(); });
 * await ready.wait();
 */
export class Event {
  readonly #waiters = new WaitQueue();
  #set = false;

  get isSet(): boolean {
    return this.#set;
  }

  /** Raises the flag, and wakes every waiter, even if it is cleared again before their turn. */
  set(): void {
    this.#set = true;
    this.#waiters.wakeAll();
  }

  clear(): void {
    this.#set = false;
  }

  /** Waits until the flag is set. If cancelled, changes nothing. */
  wait(): Promise<true> {
    const scope = currentScope();
    return this.#set ? checkpoint(scope, true) : this.#waiters.park(scope, SET, undefined);
  }

  /** @internal */
  [PRINT](): string {
    return `<Event ${this.#set ? "set" : "unset"} waiters=${this.#waiters.size}>`;
  }
}
