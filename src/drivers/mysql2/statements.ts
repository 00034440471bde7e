// Stands at `addCommand`, where queries, prepared statements and transactions all pass. Tracers wrap
// the methods above it, and callers still get the driver's own command.
import { CancelledError } from "../../core/support/errors.js";
import { noop } from "../../core/support/host.js";
import type { Driver } from "../adapt.js";
import type { DriverHooks, Statement } from "../driver.js";
import { callBack } from "../patch.js";
import { boundaryOf } from "../sql.js";
import type { Callback, Command, Connection } from "./internals.js";
import { drop, kill, learnServer, type Target } from "./kill.js";
import { canKill, isCutOff } from "./killing.js";
import { ask, isOwn } from "./own-queries.js";

const QUERY_INTERRUPTED = 1317;
const SORT_ABORTED = 1028;
const IN_TRANSACTION = 1;
const STOPPED = { errno: QUERY_INTERRUPTED };

/** Makes a command that has not started end at once when its turn comes, as `mysql2` itself does. */
function skip(command: Command): void {
  command.start = () => null;
}

export class MysqlStatement implements Statement<Connection>, Target {
  readonly connection: Connection;
  readonly sql: string;
  over!: Promise<unknown>;
  hit: Promise<boolean> | undefined = undefined;
  spared = false;
  readonly #add: Connection["addCommand"];
  readonly #command: Command;
  /** For `execute`: the command that prepares it, until that is done. */
  #prepare: Command | undefined;
  #state: "unsent" | "sent" | "withdrawn" | "answered" = "unsent";
  #answer: Callback = noop;
  /** The driver is done with it. Its result comes a tick later. */
  #ended = false;

  constructor(
    connection: Connection,
    add: Connection["addCommand"],
    sql: string,
    command: Command,
    prepare: Command | undefined,
  ) {
    this.connection = connection;
    this.sql = sql;
    this.#add = add;
    this.#command = command;
    this.#prepare = prepare;
  }

  send(): Promise<unknown[]> {
    const answered = new Promise<Parameters<Callback>>((resolve) => {
      this.#command.onResult = this.#answer = (...answer) => {
        this.#state = "answered";
        resolve(answer);
      };
    });
    this.over = answered;
    this.#state = "sent";
    if (this.#prepare !== undefined) this.#sendPrepare(this.#prepare);
    this.#add.call(this.connection, this.#command);
    return answered.then(([error, ...results]) => {
      if (this.hit !== undefined) return this.#afterKill(error, results);
      if (error) throw error;
      return results;
    });
  }

  async #afterKill(error: unknown, results: unknown[]): Promise<unknown[]> {
    if (!error && !isCutOff(this.sql, results[0])) return results;
    // A trigger or a function can write to such a table without the text showing it.
    if (!(await this.hit)) {
      throw new Error(
        "The statement was cut off, and its changes to a table that cannot roll back remain.",
        { cause: error },
      );
    }
    throw error ?? STOPPED;
  }

  #sendPrepare(prepare: Command): void {
    const prepared = prepare.onResult!;
    prepare.onResult = (error, statement) => {
      this.#prepare = undefined;
      if (!error && this.#state === "sent") return prepared(error, statement);
      skip(this.#command);
      this.#answer(error ?? STOPPED);
    };
    this.#add.call(this.connection, prepare);
  }

  isAlone(): boolean {
    const { _command, _pipelinedCount, _clientCharsetUnknown } = this.connection;
    // In the last case the driver sends a query of its own next, which cannot be held back.
    return (
      _command === (this.#prepare ?? this.#command) && !_pipelinedCount && !_clientCharsetUnknown
    );
  }

  stop(): unknown {
    const current = this.#prepare ?? this.#command;
    if (this.#state === "answered" || this.#ended) return undefined;
    if (!current.next) {
      skip(current);
      skip(this.#command);
      return this.#answer(STOPPED);
    }
    if (this.#prepare !== undefined) this.#state = "withdrawn";
    const inTransaction = ((this.connection.serverStatus ?? IN_TRANSACTION) & IN_TRANSACTION) !== 0;
    const harmless = this.#state === "withdrawn" || canKill(this.sql, inTransaction);
    return harmless && !this.spared && this.isAlone() ? kill(this) : undefined;
  }

  /**
   * A pool takes its connection back at the command's `end`, which must therefore wait for the outcome.
   * Gives the function that lets it pass.
   */
  holdEnd(): () => void {
    const command = this.#command;
    const emit = command.emit.bind(command);
    let holding = true;
    command.emit = (event: string, ...args: unknown[]) => {
      if (event !== "end" || !holding) return emit(event, ...args);
      return (this.#ended = true);
    };
    return () => {
      holding = false;
      if (this.#ended || this.#state === "unsent") callBack(emit, command, "end");
    };
  }
}

export const HOOKS: DriverHooks<MysqlStatement> = {
  stop: (statement) => statement.stop(),
  wasStopped(error) {
    const { errno } = Object(error) as { errno?: unknown };
    return errno === QUERY_INTERRUPTED || errno === SORT_ABORTED;
  },
  rollBack: ({ connection }) => ask(connection, "ROLLBACK"),
  drop: ({ connection }) => drop(connection),
};

/** A command with no callback is a stream, and drives the connection by itself. But `commit()` may have none. */
function callbackOf(command: Command, sql: string): Callback | undefined {
  if (command.onResult || boundaryOf(sql) === undefined) return command.onResult;
  return (error) => {
    if (error instanceof CancelledError && command.listenerCount("error") === 0) return;
    if (error) command.emit("error", error);
  };
}

/** `execute` adds two commands, which are sent or refused together. This keeps the first. */
let executing: { readonly connection: Connection; prepare?: Command } | undefined;

export function wrapExecute(original: Connection["execute"]): Connection["execute"] {
  return function (this: Connection, ...args) {
    const outer = executing;
    executing = { connection: this };
    try {
      return original.apply(this, args);
    } finally {
      executing = outer;
    }
  };
}

export function wrapAddCommand(
  driver: Driver<MysqlStatement>,
  original: Connection["addCommand"],
): Connection["addCommand"] {
  return function (this: Connection, command) {
    if (isOwn(command)) return original.call(this, command);
    const sql = command.sql ?? command.statement?.query;
    let prepare: Command | undefined;
    if (executing?.connection === this) {
      if ("prepareHeader" in command) return (executing.prepare = command);
      ({ prepare } = executing);
      executing = undefined;
    }
    const callback = typeof sql === "string" ? callbackOf(command, sql) : undefined;
    if (typeof callback !== "function") {
      if (prepare !== undefined) original.call(this, prepare);
      return original.call(this, command);
    }
    learnServer(this);
    const statement = new MysqlStatement(this, original, sql as string, command, prepare);
    const end = statement.holdEnd();
    // `end` comes before a result and after an error, as it does without the adapter.
    void driver.query(statement).then(
      (results) => (end(), callBack(callback, command, null, ...results)),
      (error: unknown) => (callBack(callback, command, error), end()),
    );
    return command;
  };
}
