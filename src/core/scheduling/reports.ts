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
export type Claim = () => void;

const collected = new FinalizationRegistry<() => void>((report) => report());

export function printFailure({ message, ...details }: Failure): void {
  if ("exception" in details) console.error("%s\n", message, details.exception);
  else console.error("%s", message);
}

/** One loop's route to its exception handler. */
export class Reports {
  handler: (failure: Failure) => void = printFailure;
  readonly #owed = new Set<() => void>();

  failure(failure: Failure): void {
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
        if (owing.size === 0) process.off("exit", flushAll);
      }
    };
    const settle = (): void => {
      if (!this.#owed.has(settle)) return;
      claim();
      report();
    };
    if (owing.size === 0) process.on("exit", flushAll);
    owing.add(this);
    this.#owed.add(settle);
    collected.register(subject, settle, claim);
    return claim;
  }

  flush(): void {
    for (const settle of this.#owed) settle();
  }
}
