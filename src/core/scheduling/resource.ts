/** Something that a loop's `run` closes when it ends: a server, connection, child or pool. */
export interface Resource {
  describe(): string;
  /** How to close it, if the program should have and has not. */
  readonly advice?: string | undefined;
  /** For a pool: how much it has to do. */
  load?(): { name: string; workers: number; busy: number; queued: number };
  /** Takes no new work. Called before the tasks are cancelled. */
  stopAccepting?(): void;
  /** Closes in good order, and settles when that is done. */
  closeGracefully(): PromiseLike<unknown>;
  /** Closes at once, synchronously. */
  destroy(): void;
}
