import { fileURLToPath } from "node:url";
import {
  badArgument,
  checkOptions,
  checkString,
  outOfRange,
  toArray,
} from "../core/support/arguments.js";
import { InvalidStateError } from "../core/support/errors.js";
import { WINDOWS } from "../core/support/host.js";
import { accountId } from "./accounts.js";
import { checkPosition, isOpenFile, type OpenFile } from "./files.js";

/** Connects the stream to this process. */
export const PIPE = "pipe";
/** Connects the stream to nothing. */
export const DEVNULL = "devnull";
/** For `stderr`: gives it the same descriptor as `stdout`, so that the order of the two is kept. */
export const STDOUT = "stdout";

/** Where a child's stream goes. An open file stays open here, for its owner to close. */
export type Stdio = typeof PIPE | typeof DEVNULL | "inherit" | OpenFile;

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
  /** More open files for the child. Each has the same descriptor number there as here. */
  passFds?: Iterable<OpenFile> | undefined;
  /** The user to run as, by id or name. It does not change the group: give `group` too. */
  user?: number | string | undefined;
  /** The group to run as, by id or name. */
  group?: number | string | undefined;
  /** The file to run, so that `program` is only the name that the child sees. For a command, the shell. */
  executable?: string | URL | undefined;
}

/** A checked request for a child. */
export interface Command {
  readonly program: string;
  readonly args: string[];
  readonly shell: boolean;
  readonly options: SpawnOptions;
  readonly cwd: string | undefined;
  readonly executable: string | undefined;
  readonly uid: number | undefined;
  readonly gid: number | undefined;
  readonly passFds: OpenFile[];
}

const OPTIONS = [
  "stdin",
  "stdout",
  "stderr",
  "cwd",
  "env",
  "processGroup",
  "detached",
  "passFds",
  "user",
  "group",
  "executable",
];

function checkWord(what: string, text: string): void {
  checkString(what, text);
  if (text.includes("\0")) throw outOfRange(what, "text without a NUL character", text);
}

/** A URL may come as text, which is how `import.meta.resolve` gives it. */
function pathOf(what: string, path: string | URL): string {
  if (path instanceof URL && path.protocol !== "file:")
    throw badArgument(what, "a path or a file: URL", path.href);
  const isUrl = path instanceof URL || (typeof path === "string" && path.startsWith("file://"));
  const text = isUrl ? fileURLToPath(path) : path;
  checkWord(what, text);
  return text;
}

function programOf(what: string, program: string | URL): string {
  if (program === "") throw outOfRange(what, "a name or a path", program);
  return pathOf(what, program);
}

function checkFile(what: string, expected: string, file: unknown): void {
  if (!isOpenFile(file)) throw badArgument(what, expected, file);
  checkPosition(what, file);
}

function checkSpawn(
  call: string,
  options: SpawnOptions,
  extra: string[],
): Omit<Command, "program" | "args" | "shell"> {
  checkOptions(call, options, [...OPTIONS, ...extra]);
  for (const name of ["stdin", "stdout", "stderr"] as const) {
    const value = options[name] ?? "inherit";
    const known = [PIPE, DEVNULL, "inherit", ...(name === "stderr" ? [STDOUT] : [])];
    if (typeof value === "string" && known.includes(value)) continue;
    const expected = `PIPE, DEVNULL, ${name === "stderr" ? "STDOUT, " : ""}"inherit" or a descriptor or open file`;
    checkFile(`${call}: ${name}`, expected, value);
  }
  const passFds = toArray(`${call}: passFds`, options.passFds ?? []);
  for (const [index, file] of passFds.entries())
    checkFile(`${call}: passFds[${index}]`, "a descriptor or an open file", file);
  const { cwd, executable } = options;
  return {
    options,
    passFds,
    cwd: cwd === undefined ? cwd : pathOf(`${call}: cwd`, cwd),
    executable:
      executable === undefined ? executable : programOf(`${call}: executable`, executable),
    uid: accountId(`${call}: user`, "passwd", options.user),
    gid: accountId(`${call}: group`, "group", options.group),
  };
}

/** `extra` names the options that the caller has taken for itself. */
export function execCommand(
  call: string,
  program: string | URL,
  args: Iterable<string>,
  options: SpawnOptions,
  extra: string[] = [],
): Command {
  const path = programOf(`${call}: program`, program);
  const list = toArray(`${call}: args`, args);
  for (const [index, arg] of list.entries()) checkWord(`${call}: args[${index}]`, arg);
  return { program: path, args: list, shell: false, ...checkSpawn(call, options, extra) };
}

export function shellCommand(
  call: string,
  command: string,
  options: SpawnOptions,
  extra: string[] = [],
): Command {
  checkWord(`${call}: command`, command);
  // Node refuses an empty command, which to a shell is one that does nothing.
  return { program: command || " ", args: [], shell: true, ...checkSpawn(call, options, extra) };
}

/**
 * Makes `text` one word for a POSIX shell, whatever it holds.
 *
 * @example
 * await createSubprocessShell(`wc -l < ${shellQuote(path)}`);
 */
export function shellQuote(text: string): string {
  checkWord("shellQuote(): text", text);
  if (WINDOWS) {
    throw new InvalidStateError(
      "shellQuote() cannot quote for cmd.exe. Use createSubprocessExec().",
    );
  }
  return `'${text.replaceAll("'", "'\\''")}'`;
}
