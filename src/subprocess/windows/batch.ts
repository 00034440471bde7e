// Programs such as npm are batch files, which only cmd.exe can run.
import { tmpdir } from "node:os";
import { extname, resolve } from "node:path";
import { outOfRange } from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import { requirePackage } from "../../core/support/place.js";
import type { Command } from "../options.js";

interface Invocation {
  command: string;
  args: string[];
}

/** cross-spawn's own `spawn` changes the folder of the whole process while it looks for a program. */
interface CrossSpawn {
  _parse: (file: string, args: string[]) => Invocation;
}

const RUNNABLE = /^\.(com|exe|bat|cmd)$/i;
const LONGEST_LINE = 8191;

function variable(env: NodeJS.ProcessEnv | undefined, name: string): string | undefined {
  // Of names that differ only in case, Node passes on the one that sorts first.
  const key = Object.keys(env ?? {})
    .toSorted()
    .find((each) => each.toUpperCase() === name);
  return (key === undefined ? undefined : env![key]) ?? process.env[name];
}

function isFile(path: string): boolean {
  try {
    return node.fs.statSync(path).isFile();
  } catch {
    return false;
  }
}

/** A bare name is sought only on the PATH, so that a batch file in `cwd` cannot pose as npm. */
function findBatchFile(name: string, { cwd = ".", options: { env } }: Command): string | undefined {
  if (/\.(com|exe)$/i.test(name)) return undefined;
  const folders = /[\\/:]/.test(name)
    ? ["."]
    : (variable(env, "PATH") ?? "").replaceAll('"', "").split(";").filter(Boolean);
  const endings = RUNNABLE.test(extname(name))
    ? [""]
    : (variable(env, "PATHEXT") ?? ".COM;.EXE;.BAT;.CMD")
        .toLowerCase()
        .split(";")
        .filter((ending) => RUNNABLE.test(ending));
  const file = folders
    .flatMap((folder) => endings.map((ending) => resolve(cwd, folder, name + ending)))
    .find(isFile);
  return file !== undefined && /\.(bat|cmd)$/i.test(file) ? file : undefined;
}

function crossSpawn(file: string): CrossSpawn {
  try {
    return requirePackage("cross-spawn") as CrossSpawn;
  } catch (cause) {
    throw new Error(
      `Cannot start ${file}: a batch file needs the package cross-spawn. Beside a bundle, run: npm install cross-spawn`,
      { cause },
    );
  }
}

let keepsPercent: boolean | undefined;

/** cmd.exe has no escape for `%`, only a trick, which Wine's and other stand-ins do not follow. */
function triesPercent(parse: CrossSpawn["_parse"]): boolean {
  const folder = node.fs.mkdtempSync(resolve(tmpdir(), "asyncio-"));
  try {
    const [file, text] = [resolve(folder, "echo.cmd"), "%OS% 100% %1"];
    node.fs.writeFileSync(file, "@echo %*\r\n");
    const { command, args } = parse(file, [text]);
    const options = { windowsVerbatimArguments: true, windowsHide: true, timeout: 10_000 };
    const { stdout, error } = node.childProcess.spawnSync(command, args, options);
    if (error) throw error;
    return String(stdout).trim() === `"${text}"`;
  } finally {
    node.fs.rmSync(folder, { recursive: true, force: true });
  }
}

/** If the program is a batch file, gives the call of cmd.exe that runs it with the same arguments. */
export function batchInvocation(command: Command): Invocation | undefined {
  const file = findBatchFile(command.executable ?? command.program, command);
  if (file === undefined) return undefined;
  const what = `Cannot start ${file}`;
  for (const [index, arg] of command.args.entries()) {
    if (/[\r\n]/.test(arg))
      throw outOfRange(`${what}: args[${index}]`, "one line, as cmd.exe can pass no more", arg);
  }
  const { _parse: parse } = crossSpawn(file);
  const withPercent = [file, ...command.args].find((text) => text.includes("%"));
  if (withPercent !== undefined && !(keepsPercent ??= triesPercent(parse)))
    throw new RangeError(`${what}: this system's cmd.exe would change the % in ${withPercent}`);
  const invocation = parse(file, command.args);
  const { length } = [invocation.command, ...invocation.args].join(" ");
  if (length > LONGEST_LINE) {
    throw new RangeError(
      `${what}: its command line has ${length} characters, and cmd.exe takes ${LONGEST_LINE}.`,
    );
  }
  return invocation;
}
