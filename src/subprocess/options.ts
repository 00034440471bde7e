import {
  badArgument,
  checkOptions,
  checkString,
  outOfRange,
  toArray,
} from "../core/support/arguments.js";
import { InvalidStateError } from "../core/support/errors.js";

/** Connects the stream to this process. */
export const PIPE = "pipe";
/** Connects the stream to nothing. */
export const DEVNULL = "devnull";
/** For `stderr`: gives it the same descriptor as `stdout`, so that the order of the two is kept. */
export const STDOUT = "stdout";

/** Where a child's stream goes. A number is an open descriptor. */
export type Stdio = typeof PIPE | typeof DEVNULL | "inherit" | number;

export interface SpawnOptions {
  stdin?: Stdio | undefined;
  stdout?: Stdio | undefined;
  stderr?: Stdio | typeof STDOUT | undefined;
  cwd?: string | URL | undefined;
  /** The child's whole environment. The default is this process's. */
  env?: Record<string, string | undefined> | undefined;
  /**
   * Starts a process group, so that signals also reach the child's descendants. Node does that by
   * starting a session, so the child cannot open `/dev/tty`.
   */
  processGroup?: boolean | undefined;
  /** Lets the child outlive its `run` and this process. It gets a process group. */
  detached?: boolean | undefined;
}

/** A checked request for a child. */
export interface Command {
  readonly program: string;
  readonly args: string[];
  readonly shell: boolean;
  readonly options: SpawnOptions;
}

const OPTIONS = ["stdin", "stdout", "stderr", "cwd", "env", "processGroup", "detached"];

function checkWord(what: string, text: string): void {
  checkString(what, text);
  if (text.includes("\0")) throw outOfRange(what, "text without a NUL character", text);
}

function checkSpawn(call: string, options: SpawnOptions, extra: string[]): void {
  checkOptions(call, options, [...OPTIONS, ...extra]);
  for (const name of ["stdin", "stdout", "stderr"] as const) {
    const value = options[name] ?? "inherit";
    const known = [PIPE, DEVNULL, "inherit", ...(name === "stderr" ? [STDOUT] : [])];
    if (typeof value === "number" ? Number.isInteger(value) && value >= 0 : known.includes(value))
      continue;
    throw badArgument(
      `${call}: ${name}`,
      `PIPE, DEVNULL, ${name === "stderr" ? "STDOUT, " : ""}"inherit" or a descriptor`,
      value,
    );
  }
  if (options.cwd !== undefined && !(options.cwd instanceof URL))
    checkWord(`${call}: cwd`, options.cwd);
}

/** `extra` names the options that the caller has taken for itself. */
export function execCommand(
  call: string,
  program: string,
  args: Iterable<string>,
  options: SpawnOptions,
  extra: string[] = [],
): Command {
  checkWord(`${call}: program`, program);
  if (program === "") throw outOfRange(`${call}: program`, "a name or a path", program);
  const list = toArray(`${call}: args`, args);
  for (const [index, arg] of list.entries()) checkWord(`${call}: args[${index}]`, arg);
  checkSpawn(call, options, extra);
  return { program, args: list, shell: false, options };
}

export function shellCommand(
  call: string,
  command: string,
  options: SpawnOptions,
  extra: string[] = [],
): Command {
  checkWord(`${call}: command`, command);
  checkSpawn(call, options, extra);
  // Node refuses an empty command, which to a shell is one that does nothing.
  return { program: command || " ", args: [], shell: true, options };
}

/**
 * Makes `text` one word for a POSIX shell, whatever it holds.
 *
 * @example
 * await createSubprocessShell(`wc -l < ${shellQuote(path)}`);
 */
export function shellQuote(text: string): string {
  checkWord("shellQuote(): text", text);
  if (process.platform === "win32") {
    throw new InvalidStateError(
      "shellQuote() cannot quote for cmd.exe. Use createSubprocessExec().",
    );
  }
  return `'${text.replaceAll("'", "'\\''")}'`;
}
