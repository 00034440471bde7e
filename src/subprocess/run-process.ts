import { checkDuration, checkLimit } from "../core/support/arguments.js";
import { nameError } from "../core/support/errors.js";
import { operation } from "../core/scopes/operation.js";
import { limitOf } from "../streams/reader.js";
import { checkData, type Data, EMPTY } from "../transports/bytes.js";
import { DEVNULL, execCommand, PIPE, type SpawnOptions } from "./options.js";
import { type CommunicateOptions, Process } from "./process.js";
import { spawnChild } from "./spawn.js";

export interface RunProcessOptions extends Omit<SpawnOptions, "detached">, CommunicateOptions {
  /** Sent to stdin. Without it, stdin is empty. */
  input?: Data | undefined;
  /** Throw `CalledProcessError` unless the return code is 0. */
  check?: boolean | undefined;
  /** After a cancel, the milliseconds between SIGTERM and SIGKILL. The default is 5,000. */
  grace?: number | undefined;
}

/** An output that was not piped is empty. */
export interface ProcessResult {
  stdout: Buffer;
  stderr: Buffer;
  /** The exit code, or `-N` if signal N ended it. */
  returnCode: number;
}

/** A process that was run with `check` did not return 0. */
export class CalledProcessError extends Error implements ProcessResult {
  static {
    nameError(this, "CalledProcessError");
  }

  /** The program and its arguments. */
  readonly command: string[];
  readonly stdout: Buffer;
  readonly stderr: Buffer;
  readonly returnCode: number;

  constructor(command: string[], { stdout, stderr, returnCode }: ProcessResult) {
    const how =
      returnCode < 0 ? `was ended by signal ${-returnCode}` : `exited with code ${returnCode}`;
    const lastWords = stderr.subarray(-500).toString().trim();
    super(`${command[0]} ${how}${lastWords === "" ? "." : `: ${lastWords}`}`);
    this.command = command;
    this.stdout = stdout;
    this.stderr = stderr;
    this.returnCode = returnCode;
  }
}

/**
 * Runs a program to its end, and gives its output. It gets a process group unless `processGroup` is false.
 *
 * If cancelled, stops the child and its descendants before it throws.
 * @throws {CalledProcessError} With `check`, the return code was not 0.
 * @example
 * const { stdout } = await timeout(5000, () => runProcess("git", ["status"], { check: true }));
 */
export function runProcess(
  program: string | URL,
  args: Iterable<string> = [],
  options: RunProcessOptions = {},
): Promise<ProcessResult> {
  const call = "runProcess()";
  const checked = execCommand(call, program, args, options, [
    "input",
    "check",
    "grace",
    "maxOutput",
  ]);
  const { input, grace, maxOutput, stdout = PIPE, stderr = PIPE, processGroup = true } = options;
  const { stdin = input === undefined ? DEVNULL : PIPE } = options;
  if (input !== undefined) checkData(`${call}: input`, input);
  if (input !== undefined && stdin !== PIPE)
    throw new TypeError(`${call} takes either input or stdin, not both.`);
  if ("detached" in options)
    throw new TypeError(`${call} waits for its child, so it has no option "detached".`);
  if (grace !== undefined) checkDuration(`${call}: grace`, grace);
  if (maxOutput !== undefined) checkLimit(`${call}: maxOutput`, maxOutput, 0);
  const command = { ...checked, options: { ...options, stdin, stdout, stderr, processGroup } };

  return operation(async () => {
    const child = await spawnChild(
      command,
      (started) => new Process(started, limitOf(call, undefined)),
    );
    let output: (Buffer | null)[];
    try {
      output = await child.communicate(input, { maxOutput });
    } catch (error) {
      await child.abandon(grace);
      throw error;
    }
    const result = {
      stdout: output[0] ?? EMPTY,
      stderr: output[1] ?? EMPTY,
      returnCode: child.returnCode!,
    };
    if (options.check === true && result.returnCode !== 0)
      throw new CalledProcessError([checked.program, ...checked.args], result);
    return result;
  });
}
