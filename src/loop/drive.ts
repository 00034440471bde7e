// Running, stopping and closing a loop by hand, as programs do that use no `run`.
import { currentScope, isDefaultLoop } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { holdProcess } from "../core/support/host.js";
import { later } from "../core/futures/later.js";
import type { Loop } from "../core/scheduling/loop.js";
import { setDebug } from "../inspect/debug.js";
import { checkWork, toFuture, type Work } from "../tasks/work.js";
import { deadlockError, whenNodeRunsOut } from "./deadlock.js";
import { closeLoop } from "./shutdown.js";
import { removeSignalHandlers, reviewSignalHandlers } from "./signals.js";

/** Ends the call of `runForever` or `runUntilComplete` that is under way. */
const finishers = new WeakMap<Loop, () => void>();
/** The loops that were told to stop before they ran. */
const stopRequested = new WeakSet<Loop>();
/** The default loops that the program has run by hand, and so takes for its own. */
const claimed = new WeakSet<Loop>();

function checkIdle(loop: Loop, method: string): void {
  loop.checkOpen(method);
  const inside = currentScope().loop === loop && currentScope().parent !== undefined;
  if (finishers.has(loop) || (loop.running && (inside || !isDefaultLoop(loop)))) {
    throw new InvalidStateError(`${method}() cannot start a loop that is already running.`);
  }
}

function checkDrivenByHand(loop: Loop, method: string): void {
  if (isDefaultLoop(loop) && !claimed.has(loop)) {
    throw new InvalidStateError(
      `${method}() applies to the default loop only after runForever() or runUntilComplete(). Use newEventLoop().`,
    );
  }
  if (loop.driver === "run") {
    throw new InvalidStateError(
      `${method}() does not apply to the loop of run(). End or cancel main instead.`,
    );
  }
}

function runUntilStopped(loop: Loop): Promise<void> {
  return new Promise((resolve) => {
    finishers.set(loop, () => (finishers.delete(loop), resolve()));
    if (isDefaultLoop(loop)) return void claimed.add(loop);
    loop.driver = "caller";
    reviewSignalHandlers(loop);
    loop.resume();
    if (stopRequested.delete(loop)) stop(loop);
  });
}

export async function runForever(loop: Loop): Promise<void> {
  checkIdle(loop, "runForever");
  const release = holdProcess();
  await runUntilStopped(loop);
  release();
}

export async function runUntilComplete<T>(loop: Loop, work: Work<T>): Promise<T> {
  checkWork("runUntilComplete(): work", work);
  checkIdle(loop, "runUntilComplete");
  const future = toFuture(loop, work);
  let deadlock: Error | undefined;
  let waiting = true;
  // Other code may be using the default loop, so only an explicit `stop` stops that.
  const finish = (): void => (isDefaultLoop(loop) ? finishers.get(loop)?.() : stop(loop));
  future.watch(later(loop, () => waiting && finish()));
  const stopWatching = whenNodeRunsOut(() => {
    deadlock = deadlockError(loop);
    finish();
  });
  await runUntilStopped(loop);
  waiting = false;
  stopWatching();
  if (future.done) return future.result();
  throw deadlock ?? new InvalidStateError("The loop was stopped before the work was done.");
}

export function stop(loop: Loop): void {
  checkDrivenByHand(loop, "stop");
  if (!loop.running) return void stopRequested.add(loop);
  loop.pause(() => {
    loop.driver = undefined;
    reviewSignalHandlers(loop);
    finishers.get(loop)?.();
  });
}

export function close(loop: Loop): void {
  checkDrivenByHand(loop, "close");
  if (finishers.has(loop)) {
    throw new InvalidStateError("close() cannot close a running loop. Stop it first.");
  }
  if (!loop.closed) dispose(loop);
}

/** Closes `loop`, whatever drives it. */
export function dispose(loop: Loop): void {
  loop.driver = undefined;
  removeSignalHandlers(loop);
  closeLoop(loop);
  setDebug(loop, false);
}
