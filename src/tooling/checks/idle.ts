import { Abort, type Hold, Signals } from "../../core/aborts/scope-signals.js";
import type { AddedPoint } from "../../core/cancels/added.js";
import { currentScope } from "../../core/scheduling/current.js";
import type { CancelledError } from "../../core/support/errors.js";
import type { Scope } from "../../core/scopes/scope.js";

/** Ends the step of a plain `for await` whose source is idle, when a cancel comes. The step stays the source's own promise. */
export class IdleStep extends Abort {
  readonly #interrupt: (error: Error) => void;
  #scope: Scope | undefined;
  #hold: Hold | undefined;

  constructor(point: AddedPoint, interrupt: (error: Error) => void) {
    super();
    this.point = point;
    this.#interrupt = interrupt;
  }

  /** The scope holds it only weakly, and the step's promise keeps it alive. */
  watch(step: Promise<unknown>): void {
    const scope = currentScope();
    if (scope.parent === undefined) return;
    this.#scope = scope;
    this.#hold = Signals.of(scope).add(this);
    step.then(this.#over, this.#over);
  }

  readonly #over = (): void => {
    this.#hold?.release();
    this.#hold = this.#scope = undefined;
  };

  override fire(cancel: CancelledError): boolean {
    const scope = this.#scope;
    if (scope === undefined) return false;
    // The loop fails as if the source had broken, and that failure counts as the cancel.
    scope.noteAbort(this.point!.take(scope) ?? cancel, true);
    this.#interrupt(cancel);
    return true;
  }
}
