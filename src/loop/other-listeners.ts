// A signal that interrupts `run` also reaches the program's own listeners, such as NestJS's.
import { node } from "../core/support/builtins.js";
import {
  clearInterval,
  LONGEST_TIMER,
  nextTick,
  noop,
  RUNTIME,
  setInterval,
} from "../core/support/host.js";

/** Those of the package signal-exit, which do nothing while there is another listener. */
function idleListeners(): number {
  const emitters = [
    Reflect.get(globalThis, Symbol.for("signal-exit emitter")),
    Reflect.get(process, "__signal_exit_emitter__"),
  ] as ({ count?: number } | undefined)[];
  return emitters.reduce((sum, emitter) => sum + (emitter?.count ?? 0), 0);
}

/** What other listeners are doing about one signal. */
export class OtherListeners {
  readonly #signal: NodeJS.Signals;
  /** Left out are those of `once`, whose going says nothing. */
  readonly #lasting: number;
  /** The promises that they made when they were called, until those are resolved. */
  readonly #pending = new Set<Promise<unknown>>();
  #stopFollowing: () => void = noop;

  /** Call it at the end of our own listener, which is the first. */
  static of(signal: NodeJS.Signals): OtherListeners | undefined {
    return OtherListeners.#count(signal) > 0 ? new OtherListeners(signal) : undefined;
  }

  static #count(signal: NodeJS.Signals): number {
    return process.listenerCount(signal) - 1 - idleListeners();
  }

  private constructor(signal: NodeJS.Signals) {
    this.#signal = signal;
    const once = process.rawListeners(signal).filter((listener) => "listener" in listener);
    this.#lasting = OtherListeners.#count(signal) - once.length;
    if (RUNTIME !== "Node") return;
    // Node drops what a listener returns, so this is the only way to see an async one's promise.
    const { promiseHooks } = node.v8;
    nextTick(promiseHooks.onInit((promise) => void this.#pending.add(promise)));
    this.#stopFollowing = promiseHooks.onSettled(
      (promise) => void this.#pending.delete(promise),
    ) as () => void;
  }

  /** A listener that has finished takes itself off and raises the signal again, to end the process. */
  raised(signal: NodeJS.Signals): boolean {
    return signal === this.#signal && this.#lasting > 0 && OtherListeners.#count(signal) <= 0;
  }

  /**
   * Settles when Node has nothing left to do. A listener that only logs must not keep the process
   * for ever, so it also settles after `grace`, unless a promise shows that one is still at work.
   */
  finished(grace: number): Promise<void> {
    return new Promise((resolve) => {
      const finish = (): void => {
        clearInterval(timer);
        resolve();
      };
      const review = (): unknown => this.#pending.size === 0 && finish();
      const timer = setInterval(review, Math.min(grace, LONGEST_TIMER));
      timer.unref();
      process.once("beforeExit", finish);
    });
  }

  forget(): void {
    this.#stopFollowing();
  }
}
