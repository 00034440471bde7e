import { checkDuration, checkLimit, checkOptions } from "../core/support/arguments.js";
import { currentScope } from "../core/scheduling/current.js";
import { InvalidStateError, rethrowIfCancelled } from "../core/support/errors.js";
import { clearTimeout, PRINT, setImmediate, setTimeout } from "../core/support/host.js";
import { operation } from "../core/scopes/operation.js";
import { AGAIN, throwCancel } from "../core/waits/wait.js";
import { LimitOverrunError } from "../streams/errors.js";
import type { Read } from "../streams/inbox.js";
import { limitOf, type ReaderOptions, StreamReader } from "../streams/reader.js";
import { StreamWriter } from "../streams/writer.js";
import { checkData, type Data } from "../transports/bytes.js";
import { type Child, STOP_GRACE } from "./child.js";
import { execCommand, type PIPE, shellCommand, type SpawnOptions } from "./options.js";
import { spawnChild } from "./spawn.js";

export interface ProcessOptions extends SpawnOptions, ReaderOptions {}

export interface CommunicateOptions {
  /** The most bytes to hold from each of the two outputs. The default is 256 MiB. */
  maxOutput?: number | undefined;
}

/** `T` if the option is `PIPE`, `null` if it is not, and either if that is not known. */
type IfPiped<O, K extends string, T> = K extends keyof O
  ? O[K] extends typeof PIPE
    ? T
    : typeof PIPE extends O[K]
      ? T | null
      : null
  : null;

const MAX_OUTPUT = 256 * 2 ** 20;
/** What `stop` holds of an output however small `maxOutput` is, so that a child's last words fit. */
const LEAST_OUTPUT_ON_STOP = 2 * 2 ** 20;

/** Waits for the end of a stream, or until there are `errors`, and consumes nothing. */
const UNTIL_END: Read<undefined, { name: string; most: number; errors: unknown[] }> = {
  name: "communicate",
  undo() {},
  attempt(inbox, { name, most, errors }) {
    if (errors.length > 0) return undefined;
    if (inbox.size <= most) return inbox.exhausted() ? undefined : AGAIN;
    const message = `The child wrote more than maxOutput, ${most} bytes, to ${name}. Raise maxOutput, or read the stream as it comes.`;
    throw new LimitOverrunError(message, inbox.size);
  },
};

/** A child process. `O` is the type of its options, which decides the streams that it has. */
export class Process<O extends SpawnOptions = SpawnOptions> implements AsyncDisposable {
  readonly stdin: IfPiped<O, "stdin", StreamWriter>;
  readonly stdout: IfPiped<O, "stdout", StreamReader>;
  readonly stderr: IfPiped<O, "stderr", StreamReader>;
  readonly #child: Child;
  readonly #writer: StreamWriter | null;
  readonly #readers: (StreamReader | null)[];
  #communicated = false;
  #maxOutput = MAX_OUTPUT;

  /** @internal */
  constructor(child: Child, limit: number) {
    const [input, ...outputs] = child.pipes;
    this.#child = child;
    this.#writer = input ? new StreamWriter(input) : null;
    this.#readers = outputs.map((pipe) =>
      pipe ? new StreamReader({ limit }).readFrom(pipe) : null,
    );
    this.stdin = this.#writer as this["stdin"];
    this.stdout = this.#readers[0] as this["stdout"];
    this.stderr = this.#readers[1] as this["stderr"];
  }

  get pid(): number {
    return this.#child.pid;
  }

  /** `null` while it runs; then its exit code, or `-N` if signal N ended it. */
  get returnCode(): number | null {
    return this.#child.returnCode;
  }

  /**
   * Waits for the exit, whatever the pipes do, and gives the return code. A child that fills a pipe
   * which nobody reads never exits: use `communicate`.
   *
   * If cancelled, the child goes on.
   */
  wait(): Promise<number> {
    return this.#child.wait();
  }

  /**
   * Sends `input` and closes stdin, reads both outputs to their end, and waits for the exit. A child
   * that stops reading is no error.
   *
   * If cancelled, the child goes on and no output is lost: call it again, without the input.
   * @throws {LimitOverrunError} An output passed `maxOutput`. It can still be read from its stream.
   */
  communicate(
    input?: Data | null,
    options?: CommunicateOptions,
  ): Promise<[stdout: IfPiped<O, "stdout", Buffer>, stderr: IfPiped<O, "stderr", Buffer>]> {
    checkOptions("communicate()", options, ["maxOutput"]);
    const most = options?.maxOutput ?? MAX_OUTPUT;
    checkLimit("communicate(): maxOutput", most, 0);
    if (input !== undefined && input !== null) {
      checkData("communicate(): input", input);
      if (this.#writer === null)
        throw new TypeError("communicate() can send input only with stdin: PIPE.");
      if (this.#communicated)
        throw new InvalidStateError(
          "communicate() has closed stdin already. Call it without input.",
        );
    }
    if (currentScope().pendingCancel() !== undefined) return throwCancel(currentScope());
    this.#communicated = true;
    this.#maxOutput = most;
    this.#writer?.transport.write(input ?? "");
    this.#writer?.transport.close();
    return operation(async () => {
      await this.#outputsEnded(most);
      await this.wait();
      return this.#readers.map((reader) => reader?.inbox.takeAll() ?? null) as never;
    });
  }

  /**
   * Both reads wait in the caller's scope, so a cancel reaches both, and they need no tasks. The
   * first to fail ends the other, and neither is still waiting when this throws.
   */
  async #outputsEnded(most: number): Promise<void> {
    const errors: unknown[] = [];
    const failed = (error: unknown): void => {
      errors.push(error);
      for (const reader of this.#readers) reader?.inbox.wakeRead();
    };
    const [stdout, stderr] = this.#readers;
    const reads = [
      stdout?.inbox.perform(UNTIL_END, { name: "stdout", most, errors }).catch(failed),
      stderr?.inbox.perform(UNTIL_END, { name: "stderr", most, errors }).catch(failed),
    ];
    for (const read of reads) await read;
    // A cancel comes only once, while the next call would meet any other error again.
    for (const error of errors) rethrowIfCancelled(error);
    if (errors.length > 0) throw errors[0];
  }

  /** Signals the child, or its whole group if it has one. Does nothing once those have ended. */
  sendSignal(signal: NodeJS.Signals | number): void {
    this.#child.signal(signal);
  }

  /** Sends SIGTERM. */
  terminate(): void {
    this.sendSignal("SIGTERM");
  }

  /** Sends SIGKILL. */
  kill(): void {
    this.sendSignal("SIGKILL");
  }

  /**
   * Sends SIGTERM, and SIGKILL after `grace` milliseconds (5,000). Waits for the end, closes the
   * pipes, and gives the return code. What the child had written can still be read.
   *
   * If cancelled, sends SIGKILL at once, and still waits for the end before it throws.
   */
  stop(options?: { grace?: number | undefined }): Promise<number> {
    checkOptions("stop()", options, ["grace"]);
    const grace = options?.grace ?? STOP_GRACE;
    checkDuration("stop(): grace", grace);
    // A child that prints as it exits must not be held up by a full pipe.
    const most = Math.max(this.#maxOutput, LEAST_OUTPUT_ON_STOP);
    // An inbox pauses at twice the room that it is given.
    for (const reader of this.#readers) reader?.inbox.readAhead(most / 2 - reader.inbox.size);
    return operation(async () => {
      try {
        return await this.#child.stop(grace);
      } finally {
        await this.#closePipes();
      }
    });
  }

  /** @internal Stops a child whose output nobody will read. */
  abandon(grace: number | undefined): Promise<number> {
    const stopped = this.stop({ grace });
    this.#child.discardOutput();
    return stopped;
  }

  /** Takes in what the pipes still hold. A grandchild that keeps one open gets only a moment. */
  async #closePipes(): Promise<void> {
    const pipes = this.#child.pipes.filter((pipe) => pipe !== undefined);
    // After the timer, Node polls once more before the immediate, so nothing that is there is missed.
    const timer = setTimeout(() => setImmediate(() => pipes.forEach((pipe) => pipe.abort())), 100);
    for (const pipe of pipes) await pipe.until("close").catch(rethrowIfCancelled);
    clearTimeout(timer);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
  }

  /** @internal */
  [PRINT](): string {
    return `<Process ${this.#child.describe()}, ${this.returnCode === null ? "running" : `returnCode=${this.returnCode}`}>`;
  }
}

/**
 * Starts `program` with `args`, which no shell ever sees. Its streams are inherited by default.
 * Unless `detached`, it does not outlive its `run` or this process.
 *
 * If cancelled, starts nothing.
 * @example
 * const child = await createSubprocessExec("git", ["log", "--oneline"], { stdout: PIPE });
 * for await (const line of child.stdout.lines()) console.log(line);
 */
export function createSubprocessExec<const O extends ProcessOptions = Record<never, never>>(
  program: string | URL,
  args: Iterable<string> = [],
  options: O = {} as O,
): Promise<Process<O>> {
  const call = "createSubprocessExec()";
  const limit = limitOf(call, options);
  return spawnChild(
    execCommand(call, program, args, options, ["limit"]),
    (child) => new Process<O>(child, limit),
  );
}

/** Like {@link createSubprocessExec}, through the shell. Put other people's text in with `shellQuote`. */
export function createSubprocessShell<const O extends ProcessOptions = Record<never, never>>(
  command: string,
  options: O = {} as O,
): Promise<Process<O>> {
  const call = "createSubprocessShell()";
  const limit = limitOf(call, options);
  return spawnChild(
    shellCommand(call, command, options, ["limit"]),
    (child) => new Process<O>(child, limit),
  );
}
