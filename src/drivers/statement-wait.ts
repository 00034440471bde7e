import type { AddedPoint } from "../core/cancels/added.js";
import { askerOf } from "../core/cancels/asker.js";
import { scopeStorage } from "../core/scheduling/current.js";
import { PATIENCE } from "../core/scheduling/overdue.js";
import type { Scope } from "../core/scopes/scope.js";
import type { CancelledError } from "../core/support/errors.js";
import { clearTimeout, noop, setTimeout } from "../core/support/host.js";
import { Wait, type WaitKind } from "../core/waits/wait.js";
import type { DriverHooks, Statement } from "./driver.js";
import { deliver } from "./due.js";
import { firstWords, kindOf } from "./sql.js";
import { noteStop } from "./transactions.js";

/** A request to stop that comes before its statement is lost. The pause before the next doubles from this, in ms. */
const FIRST_REPEAT = 10;

type Outcome = { value: unknown } | { error: unknown };

const STATEMENT: WaitKind<unknown, StatementWait> = {
  outside: true,
  describe: (data) => data.describe(),
  point: ({ point }) => point,
  interrupt: ({ data }, error) => (data.interrupt(error), "defer"),
  prevails: () => true,
  unreachable: ({ unbounded }) => unbounded,
  take: ({ data }) => data.take(),
};

/** The wait for one statement. Its timers are Node's, since a server knows no virtual time. */
export class StatementWait<S extends Statement = Statement> {
  readonly point: AddedPoint;
  /** It is cleanup under a cancel, which nothing stops. */
  unbounded = false;
  readonly #hooks: DriverHooks<S>;
  readonly #statement: S;
  readonly #inTransaction: boolean;
  readonly #wait: Wait<unknown, StatementWait>;
  #outcome: Outcome | undefined = undefined;
  /** The cancel that has reached it. */
  #cancel: CancelledError | undefined = undefined;
  #end: "refused" | "dropped" | undefined = undefined;
  #asked = false;
  /** A request to stop is on its way. */
  #asking = false;
  #repeat: NodeJS.Timeout | undefined = undefined;
  #limit: NodeJS.Timeout | undefined = undefined;

  constructor(
    scope: Scope,
    point: AddedPoint,
    hooks: DriverHooks<S>,
    statement: S,
    inTransaction: boolean,
  ) {
    this.point = point;
    this.#hooks = hooks;
    this.#statement = statement;
    this.#inTransaction = inTransaction;
    this.#wait = new Wait(scope, STATEMENT, this as never);
  }

  /** Waits for `sent`. */
  follow(sent: PromiseLike<unknown>): Promise<unknown> {
    sent.then(
      (value) => this.#settle({ value }),
      (error: unknown) => this.#settle({ error }),
    );
    return this.#wait.begin();
  }

  /** Throws `cancel` in place of the statement, once `rollingBack` is over. */
  refuse(
    cancel: CancelledError,
    rollingBack: PromiseLike<unknown> = Promise.resolve(),
  ): Promise<unknown> {
    this.#end = "refused";
    this.bound(cancel);
    return this.follow(rollingBack);
  }

  /** From now on the server has only so long to answer. */
  bound(cancel: CancelledError): void {
    this.#cancel ??= cancel;
    this.#limit ??= setTimeout(() => this.#giveUp(), PATIENCE);
  }

  interrupt(error: CancelledError): void {
    if (this.#asked || this.#end !== undefined) return;
    this.#cancel = error;
    this.bound(error);
    if (kindOf(this.#statement.sql, this.#inTransaction) !== "work") return;
    this.#asked = true;
    this.#ask(FIRST_REPEAT);
  }

  #ask(pause: number): void {
    const answered = (): void => {
      this.#asking = false;
      if (this.#outcome !== undefined) this.#finish();
      else if (this.#end === undefined)
        this.#repeat = setTimeout(() => this.#ask(2 * pause), pause);
    };
    this.#asking = true;
    // In no task, so that a driver which stops a statement by sending another is not refused.
    const stop = async (): Promise<unknown> => this.#hooks.stop(this.#statement);
    void scopeStorage.run(this.#wait.parent!.loop.root, stop).catch(noop).then(answered);
  }

  #settle(outcome: Outcome): void {
    if (this.#end === "dropped") return;
    this.#outcome = outcome;
    if (!this.#asking) this.#finish();
  }

  #giveUp(): void {
    if (this.#outcome === undefined) this.#end ??= "dropped";
    this.#finish();
    try {
      this.#hooks.drop(this.#statement);
    } catch (exception) {
      this.#wait.parent!.loop.reports.failure({
        message: "Dropping a connection failed",
        exception,
      });
    }
  }

  #finish(): void {
    if (this.#limit !== undefined) {
      clearTimeout(this.#limit);
      clearTimeout(this.#repeat);
    }
    if (this.#cancel === undefined) this.#wait.resolveNow();
    else this.#wait.wake();
  }

  take(): unknown {
    const outcome = this.#outcome;
    const cancel = this.#cancel ?? this.#wait.cancel;
    if (cancel !== undefined) {
      const stopped =
        this.#asked &&
        outcome !== undefined &&
        "error" in outcome &&
        this.#hooks.wasStopped(outcome.error);
      if (stopped) noteStop(this.#statement.connection);
      if (this.#end === "dropped") askerOf(cancel).runsOn = true;
      if (stopped || this.#end !== undefined) throw deliver(this.#wait as Wait, cancel);
      askerOf(cancel).outrun = true;
      this.#wait.parent!.reviewStall();
    }
    if ("error" in outcome!) throw outcome.error;
    return outcome!.value;
  }

  describe(): string {
    return `the query ${firstWords(this.#statement.sql)}${this.#asked ? ", asked to stop" : ""}`;
  }
}
