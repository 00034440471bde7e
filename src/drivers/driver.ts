/** One statement on its way to a database. An adapter may add what its `stop` needs. */
export interface Statement<C extends object = object, T = unknown> {
  /** The same object for all the statements of one transaction. */
  readonly connection: C;
  readonly sql: string;
  /** Gives it to the driver. It is not called if a cancel has come. */
  send(): PromiseLike<T>;
}

/** What the library must be able to do to a driver's statements. */
export interface DriverHooks<S extends Statement> {
  /**
   * Asks the server to stop the statement, and settles once the server has had that request. It is
   * called again until the statement ends. The caller gets no outcome meanwhile, so a late request cannot
   * hit its next statement.
   */
  stop(statement: S): unknown;
  /** Whether the statement failed because it was stopped, and so did not happen. */
  wasStopped(error: unknown): boolean;
  /** Sends ROLLBACK, in place of a COMMIT that must not begin. */
  rollBack(statement: S): PromiseLike<unknown>;
  /**
   * Whether the result of a COMMIT says that the server rolled back. For a server that, like Postgres,
   * fails the whole transaction when one statement is stopped.
   */
  wasRolledBack?(result: unknown): boolean;
  /** Closes a connection whose server does not answer, so that no pool uses it again. */
  drop(statement: S): void;
}
