import {
  badArgument,
  checkDuration,
  checkOptions,
  checkSignal,
  checkString,
  needsFunction,
} from "../core/support/arguments.js";
import { createLoop } from "../core/scheduling/current.js";
import { InvalidStateError } from "../core/support/errors.js";
import { getsSignals, HAS_PROCESS, noop } from "../core/support/host.js";
import { needsNode } from "../core/support/needs-node.js";
import { later } from "../core/futures/later.js";
import type { Loop } from "../core/scheduling/loop.js";
import { currentTask, spawn, type Startable, type Task } from "../core/futures/task.js";
import { Timer } from "../core/scheduling/timers.js";
import { setDebug } from "../inspect/debug.js";
import { makeInspectable } from "../inspect/remote.js";
import { startTrace } from "../inspect/trace.js";
import { isStartable } from "../tasks/work.js";
import { deadlockError, type StuckWatch, whenNodeRunsOut } from "./deadlock.js";
import { dispose } from "./drive.js";
import { type Interruptible, leaveInterrupts, watchInterrupts } from "./interrupts.js";
import { describeLeftovers, windDown } from "./shutdown.js";
import { checkSignalName, dumpOn, hasSignalHandler } from "./signals.js";

export interface RunOptions {
  /** Turns on debug mode. The default is on if `ASYNCIO_DEBUG` is set, and is not `0`. */
  debug?: boolean | undefined;
  /** Cancels `main` when aborted. */
  signal?: AbortSignal | undefined;
  /** Whether SIGINT and SIGTERM cancel `main`. The default is true. */
  handleSignals?: boolean | undefined;
  /** How long cleanup may take once `main` has ended, in milliseconds. The default is 10,000. */
  grace?: number | undefined;
  /** A signal, such as `"SIGUSR2"`, on which to print the task tree to standard error. */
  dumpOn?: NodeJS.Signals | undefined;
  /** Listens for the `asyncio-ts` command during the run. `ASYNCIO_INSPECT=1` does so for the whole process. */
  inspectable?: boolean | undefined;
  /** A file to write in the Chrome Trace Event format, which Perfetto opens. */
  trace?: string | URL | undefined;
}

export const RUN_OPTIONS = [
  "debug",
  "signal",
  "handleSignals",
  "grace",
  "dumpOn",
  "inspectable",
  "trace",
];

class Run<T> implements Interruptible {
  readonly #loop: Loop;
  readonly #main: Task<T>;
  /** The signal that arrived, and whether `main` was still there to refuse it. */
  #signal: { name: NodeJS.Signals; offered: boolean } | undefined;
  #deadlock: Error | undefined;
  /** Ends the present stage early. */
  #giveUp: () => void = noop;

  readonly #finishTrace: (() => void) | undefined;

  constructor(loop: Loop, main: Startable<T>, { signal, trace }: RunOptions) {
    this.#loop = loop;
    this.#finishTrace = trace === undefined ? undefined : startTrace(loop, trace);
    this.#main = spawn(loop, main, { name: "main", signal });
  }

  async complete(options: RunOptions, watchStuck: StuckWatch): Promise<T> {
    const handleSignals = (options.handleSignals ?? true) && getsSignals();
    if (handleSignals) watchInterrupts(this);
    const stopWatching = watchStuck(() => this.#stuck());
    const stopDumping = options.dumpOn && dumpOn(options.dumpOn, this.#loop);
    const stopListening = options.inspectable === true ? makeInspectable() : undefined;
    await this.#mainEnded();
    const { grace = 10_000 } = options;
    await this.#cleanUp(grace);
    stopWatching();
    stopDumping?.();
    stopListening?.();
    this.#finishTrace?.();
    // Retrieved before the loop closes, so that it is thrown and not also reported.
    if (this.#deadlock === undefined && this.#main.state === "failed") this.#main.exception();
    dispose(this.#loop);
    if (handleSignals) await leaveInterrupts(this, () => this.#fatalSignal(), grace);
    if (this.#deadlock !== undefined) throw this.#deadlock;
    return this.#main.result();
  }

  #fatalSignal(): NodeJS.Signals | undefined {
    return this.#main.cancelled || this.#signal?.offered === false ? this.#signal?.name : undefined;
  }

  /** The batch in which the end is noticed runs out first, as in asyncio. */
  #mainEnded(): Promise<void> {
    const loop = this.#loop;
    return new Promise((resolve) => {
      this.#giveUp = resolve;
      const onPaused = (): void => {
        resolve();
        loop.resume();
      };
      this.#main.watch(later(loop, () => loop.pause(onPaused)));
    });
  }

  #stuck(): void {
    if (!this.#main.done) this.#deadlock ??= deadlockError(this.#loop);
    this.#giveUp();
  }

  async #cleanUp(grace: number): Promise<void> {
    const loop = this.#loop;
    const finished = await new Promise<boolean>((resolve, reject) => {
      this.#giveUp = () => resolve(false);
      const timer = new Timer(loop.clock.now() + grace, () => (resolve(false), true), undefined);
      // After a deadlock there is no reason to sit out the grace for cleanup that is stuck too.
      timer.background = this.#deadlock !== undefined || grace === Infinity;
      windDown(loop).then(() => resolve(true), reject);
      loop.addTimer(timer);
    });
    if (finished || this.#deadlock !== undefined) return;
    const message = `run() gave up after its grace of ${grace} ms. Still alive:\n${describeLeftovers(loop)}`;
    loop.reports.failure({ message });
  }

  interrupt(name: NodeJS.Signals): boolean {
    if (hasSignalHandler(this.#loop, name)) return false;
    this.#signal ??= { name, offered: this.#main.cancel(`Interrupted by ${name}`) };
    return true;
  }

  abandon(): void {
    for (const resource of this.#loop.resources) resource.destroy();
    this.#finishTrace?.();
  }
}

export function checkRun(call: string, main: unknown, given: object, known: string[]): void {
  const options = given as RunOptions;
  if (!isStartable(main)) throw needsFunction(call, main);
  checkOptions(`${call}()`, options, known);
  if (!HAS_PROCESS) {
    for (const name of ["dumpOn", "inspectable", "trace"] as const)
      if (options[name]) throw needsNode(`The option "${name}" of ${call}()`);
  }
  if (options.signal !== undefined) checkSignal(`${call}(): signal`, options.signal);
  if (options.grace !== undefined) checkDuration(`${call}(): grace`, options.grace);
  if (options.dumpOn !== undefined) checkSignalName(`${call}(): dumpOn`, options.dumpOn);
  if (options.inspectable !== undefined && typeof options.inspectable !== "boolean")
    throw badArgument(`${call}(): inspectable`, "true or false", options.inspectable);
  if (options.trace !== undefined && !(options.trace instanceof URL))
    checkString(`${call}(): trace`, options.trace);
  if (currentTask() !== undefined) {
    throw new InvalidStateError(
      `${call}() cannot be called inside a task. ${call === "run" ? "Await the function instead." : "Call it directly from the test."}`,
    );
  }
}

export function runOn<T>(
  loop: Loop,
  main: Startable<T>,
  options: RunOptions,
  watchStuck: StuckWatch,
): Promise<T> {
  loop.driver = "run";
  if (options.debug !== undefined) setDebug(loop, options.debug);
  try {
    return new Run(loop, main, options).complete(options, watchStuck);
  } catch (error) {
    dispose(loop);
    throw error;
  }
}

/**
 * Runs `main` as a task on a new loop, and gives its result. Then it cancels the remaining tasks,
 * waits for them, and closes what is still open.
 *
 * The first SIGINT or SIGTERM cancels `main`. If it ends cancelled, the process ends by that signal,
 * once its own listeners for the signal have finished.
 * @throws {DeadlockError} Node ran out of work while `main` was waiting.
 * @example
 * await run(async () => { await sleep(1000); console.log("hello"); });
 */
export async function run<T>(main: Startable<T>, options: RunOptions = {}): Promise<T> {
  checkRun("run", main, options, RUN_OPTIONS);
  return await runOn(createLoop(), main, options, whenNodeRunsOut);
}
