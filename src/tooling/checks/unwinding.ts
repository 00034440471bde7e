import { anyCancelled } from "../../core/cancels/added.js";
import { type Asker, askerOf } from "../../core/cancels/asker.js";
import { scopeStorage } from "../../core/scheduling/current.js";
import type { Scope } from "../../core/scopes/scope.js";

/** Cleanup that runs under a cancel. A timeout does not take it for code that swallowed the cancel. */
export class Unwinding {
  readonly #scope: Scope;
  readonly #askers: Asker[] = [];
  readonly #held: Scope[] = [];

  /** Gives nothing where no cancel has come, which is nearly everywhere. */
  static begin(): Unwinding | undefined {
    const scope = scopeStorage.getStore();
    return anyCancelled(scope) ? new Unwinding(scope!) : undefined;
  }

  private constructor(scope: Scope) {
    this.#scope = scope;
    for (let at: Scope | undefined = scope; at !== undefined; at = at.parent) {
      const standing = at.cancelled?.standing;
      if (standing !== undefined) this.#askers.push(askerOf(standing));
    }
    for (const asker of this.#askers) asker.cleanups++;
  }

  hold(): void {
    for (let at: Scope | undefined = this.#scope; at !== undefined; at = at.parent) {
      if (at.cancelled?.hold(this) === true) this.#held.push(at);
    }
  }

  end(): void {
    for (const asker of this.#askers) asker.cleanups--;
    for (const scope of this.#held) scope.letGo(this);
  }
}
