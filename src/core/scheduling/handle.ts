import { checkFunction, checkTime } from "../support/arguments.js";
import { scopeStorage } from "./current.js";
import { AsyncResource, HAS_ENTER_WITH, PRINT } from "../support/host.js";
import type { Loop } from "./loop.js";
import { Timer } from "./timers.js";
import { isPromise } from "../support/realms.js";

/**
 * Calls a user's callback, in no task. Its failure, thrown or rejected, goes to the exception
 * handler. The caller must restore the async context afterwards.
 */
function invoke(handle: Handle, callback: (...args: never[]) => unknown, args: never[]): void {
  const loop = handle.core;
  const report = (exception: unknown): void => {
    loop.reports.failure({ message: `Callback ${nameOf(callback)} failed`, exception, handle });
  };
  if (HAS_ENTER_WITH) scopeStorage.enterWith(loop.root);
  else if (scopeStorage.getStore() !== loop.root)
    return scopeStorage.run(loop.root, invoke, handle, callback, args);
  try {
    const result = callback(...args);
    if (isPromise(result)) result.catch(report);
  } catch (error) {
    report(error);
  }
}

function nameOf(callback: { name: string }): string {
  return callback.name || "(anonymous)";
}

/** A callback that has been scheduled. It sees the `AsyncLocalStorage` values of its creator. */
export class Handle {
  /** @internal */
  readonly core: Loop;
  readonly #context = new AsyncResource("asyncio.Handle");
  #callback: ((...args: never[]) => unknown) | undefined;
  #args: never[];

  /** @internal */
  constructor(loop: Loop, callback: (...args: never[]) => unknown, args: unknown[]) {
    this.core = loop;
    this.#callback = callback;
    this.#args = args as never[];
  }

  get cancelled(): boolean {
    return this.#callback === undefined;
  }

  /** Keeps the callback from running. Does nothing to a call that has been made. */
  cancel(): void {
    this.#callback = undefined;
    this.#args = [];
  }

  /** @internal */
  get name(): string {
    return this.#callback ? nameOf(this.#callback) : "cancelled";
  }

  /** @internal */
  run(): boolean {
    return !this.core.closed && this.call();
  }

  /** @internal */
  call(): boolean {
    if (this.#callback === undefined) return false;
    this.#context.runInAsyncScope(invoke, undefined, this, this.#callback, this.#args);
    return true;
  }

  /** @internal */
  [PRINT](): string {
    return `<${this.constructor.name} ${this.name}>`;
  }
}

function runHandle(handle: Handle): boolean {
  return handle.run();
}

/** A callback that has been scheduled for a time. */
export class TimerHandle extends Handle {
  readonly #timer: Timer<Handle>;

  /** @internal */
  constructor(loop: Loop, when: number, callback: (...args: never[]) => unknown, args: unknown[]) {
    super(loop, callback, args);
    this.#timer = new Timer<Handle>(when, runHandle, this);
    loop.addTimer(this.#timer);
  }

  /** When it is due, on the clock of `loop.time()`. */
  get when(): number {
    return this.#timer.when;
  }

  override cancel(): void {
    super.cancel();
    this.core.cancelTimer(this.#timer);
  }
}

type Callback = (...args: never[]) => unknown;

export function checkCallback(loop: Loop, method: string, callback: unknown): void {
  checkFunction(`${method}(): callback`, callback);
  loop.checkOpen(method);
}

export function callSoon(loop: Loop, callback: Callback, args: unknown[]): Handle {
  checkCallback(loop, "callSoon", callback);
  const handle = new Handle(loop, callback, args);
  loop.schedule(handle);
  return handle;
}

export function callLater(
  loop: Loop,
  ms: number,
  callback: Callback,
  args: unknown[],
): TimerHandle {
  checkTime("callLater(): ms", ms);
  checkCallback(loop, "callLater", callback);
  return new TimerHandle(loop, loop.clock.now() + ms, callback, args);
}

export function callAt(loop: Loop, when: number, callback: Callback, args: unknown[]): TimerHandle {
  checkTime("callAt(): when", when);
  checkCallback(loop, "callAt", callback);
  return new TimerHandle(loop, when, callback, args);
}
