import { failed, monitor } from "../futures/channels.js";
import { CancelledError } from "../support/errors.js";
import { AsyncResource, clearTimeout, offExit, onExit, setTimeout } from "../support/host.js";
import type { Scheduler } from "./scheduler.js";

/** What went wrong where nobody could be told. */
export interface Failure {
  message: string;
  exception?: unknown;
  /** The task that failed, unless it has been collected, or whose work did. */
  task?: unknown;
  /** The Future or Task that failed, unless it has been collected. */
  future?: unknown;
  /** The handle of the callback that failed. */
  handle?: unknown;
  transport?: unknown;
  protocol?: unknown;
}

/** Loops with reports still owed, which are made when the process exits. */
const owing = new Set<Reports>();

function flushAll(): void {
  for (const reports of owing) reports.flush();
}

/** Cancels a report made with {@link Reports.unlessClaimed}. */
export interface Claim {
  (): void;
  /** Says that the claim will come, so that nothing is reported before it is certain not to. */
  expect?(): void;
}

const collected = new FinalizationRegistry<() => void>((report) => report());

export function printFailure({ message, ...details }: Failure): void {
  if ("exception" in details) console.error("%s\n", message, details.exception);
  else console.error("%s", message);
}

/** How long a failure may lie unretrieved before monitoring hears of it, in milliseconds. */
const TIME_TO_RETRIEVE = 100;

/** An error tracker takes one error. A cancel would look harmless, so the message stands for it. */
function publish(failure: Failure): void {
  if (!failed.hasSubscribers) return;
  const { message, exception } = failure;
  if (exception instanceof CancelledError) {
    failed.publish({ ...failure, exception: new Error(message, { cause: exception }) });
  } else {
    failed.publish({ ...failure, exception: exception ?? new Error(message) });
  }
}

/** One loop's route to its exception handler. */
export class Reports {
  handler: (failure: Failure) => void = printFailure;
  readonly #owed = new Set<() => void>();

  failure(failure: Failure): void {
    publish(failure);
    this.#handle(failure);
  }

  #handle(failure: Failure): void {
    try {
      this.handler(failure);
    } catch (error) {
      printFailure({ message: "The exception handler failed", exception: error });
      printFailure(failure);
    }
  }

  /**
   * Calls `report` once, when `subject` is collected, the loop closes or the process exits,
   * unless the claim is called first. `report` must not hold `subject`.
   */
  unlessClaimed(subject: object, report: () => void): Claim {
    const claim = (): void => {
      collected.unregister(claim);
      if (this.#owed.delete(settle) && this.#owed.size === 0) {
        owing.delete(this);
        if (owing.size === 0) offExit("exit", flushAll);
      }
    };
    const settle = (): void => {
      if (!this.#owed.has(settle)) return;
      claim();
      report();
    };
    if (owing.size === 0) onExit("exit", flushAll);
    owing.add(this);
    this.#owed.add(settle);
    collected.register(subject, settle, claim);
    return claim;
  }

  /**
   * Reports the failure of `future`, unless the claim is called first. The exception handler is told
   * once nobody can retrieve it any more. That may be never, so monitoring is told sooner.
   * `describe` must not hold `future`.
   */
  unlessRetrieved(
    future: object,
    loop: Pick<Scheduler, "schedule">,
    describe: () => Failure,
  ): Claim {
    const early =
      failed.hasSubscribers || monitor.current !== undefined
        ? new EarlyReport(loop, describe)
        : undefined;
    const claim = this.unlessClaimed(future, () => {
      if (early === undefined) publishUnretrieved(describe());
      else early.run();
      this.#handle(describe());
    });
    if (early === undefined) return claim;
    return Object.assign(() => (early.withdraw(), claim()), { expect: () => early.stopTimer() });
  }

  flush(): void {
    for (const settle of this.#owed) settle();
  }
}

function publishUnretrieved(failure: Failure): void {
  monitor.current?.unretrieved();
  publish(failure);
}

/** Tells monitoring, at most once, of a failure that has not been retrieved in time. */
class EarlyReport {
  #publish: (() => void) | undefined;
  readonly #timer: NodeJS.Timeout;

  constructor(loop: Pick<Scheduler, "schedule">, describe: () => Failure) {
    // An error tracker finds the request and the trace in the context of the code that failed.
    this.#publish = AsyncResource.bind(() => publishUnretrieved(describe()));
    // The timer holds the process, since at its exit nothing could be sent. On a busy loop a waiter
    // may be ready and not have had its turn yet, so the report lines up behind it.
    this.#timer = setTimeout(() => loop.schedule(this), TIME_TO_RETRIEVE);
  }

  stopTimer(): void {
    clearTimeout(this.#timer);
  }

  withdraw(): void {
    this.stopTimer();
    this.#publish = undefined;
  }

  run(): boolean {
    const report = this.#publish;
    this.withdraw();
    report?.();
    return report !== undefined;
  }
}
