import { rejected } from "../core/waits/yieldable.js";
import type { ChildProcess } from "node:child_process";
import { node } from "../core/support/builtins.js";
import { currentLoop, currentScope, scopeStorage } from "../core/scheduling/current.js";
import { errorCode } from "../core/support/errors.js";
import { noop, WINDOWS } from "../core/support/host.js";
import { operation } from "../core/scopes/operation.js";
import { Finished, stamp } from "../core/waits/origin.js";
import { waitOutside } from "../core/waits/outside.js";
import { throwCancel } from "../core/waits/wait.js";
import { nativeAvailable } from "../transports/descriptors/native.js";
import { Child } from "./child.js";
import { isBusy, untilReady } from "./files.js";
import type { Command, SpawnOptions } from "./options.js";
import { type Group, posixGroup } from "./process-group.js";
import { needsSharedOutput, openSharedOutput, Plumbing, type SharedOutput } from "./stdio.js";
import { isError } from "../core/support/realms.js";
import { batchInvocation } from "./windows/batch.js";
import { windowsGroup } from "./windows/group.js";
import { kernel } from "./windows/kernel.js";

/**
 * Starts a child, and gives what `wrap` makes of it. The child starts in one synchronous step, after
 * the last point at which a cancel can land, so a cancelled call has started nothing.
 */
export function spawnChild<T>(command: Command, wrap: (child: Child) => T): Promise<T> {
  const scope = currentScope();
  if (scope.pendingCancel() !== undefined) return throwCancel(scope);
  const { options, passFds } = command;
  const files = [options.stdin, options.stdout, options.stderr, ...passFds];
  const shares = needsSharedOutput(options);
  if (!shares && !files.some(isBusy)) return start(command, undefined, wrap);
  return operation(async () => {
    const streams = files.filter(isBusy);
    // One may fail to open while another is waited for. Its error is thrown from here, in its turn.
    for (const stream of streams) (stream as NodeJS.EventEmitter).on("error", noop);
    try {
      for (const stream of streams) if (isBusy(stream)) await untilReady(stream);
    } finally {
      for (const stream of streams) (stream as NodeJS.EventEmitter).off("error", noop);
    }
    return await start(command, shares ? await openSharedOutput() : undefined, wrap);
  });
}

function start<T>(
  command: Command,
  shared: SharedOutput | undefined,
  wrap: (child: Child) => T,
): Promise<T> {
  const { program, args, shell, options, cwd, executable, uid, gid } = command;
  const { env, detached, processGroup } = options;
  const loop = currentLoop();
  // Loading koffi takes a moment, which must not fall between the child's start and its guard.
  if (WINDOWS) kernel();
  else nativeAvailable();
  const plumbing = new Plumbing(shared);
  let started: ChildProcess;
  let throughShell = shell;
  try {
    const batch = WINDOWS && !shell ? batchInvocation(command) : undefined;
    throughShell ||= batch !== undefined;
    plumbing.prepare(options, command.passFds);
    const ownSession = detached === true || (processGroup === true && !WINDOWS);
    const settings = {
      cwd,
      env,
      uid,
      gid,
      ...(shell
        ? { shell: executable ?? true }
        : batch
          ? { windowsVerbatimArguments: true }
          : { argv0: program }),
      detached: ownSession,
      stdio: plumbing.forChild,
    };
    const file = batch?.command ?? (shell ? program : (executable ?? program));
    started = scopeStorage
      .run(loop.root, () => node.childProcess.spawn(file, batch?.args ?? args, settings))
      .on("error", noop);
  } catch (error) {
    plumbing.discard();
    return rejected(explain(error, command));
  }
  if (started.pid === undefined) {
    plumbing.discard();
    return waitOutside(`${program} to start`, (_, failed) => {
      started.on("error", (error) => failed(explain(error, command)));
      return undefined;
    });
  }
  const group = groupOf(started, options, throughShell);
  const child = scopeStorage.run(
    loop.root,
    () => new Child(loop, started, group, plumbing, command),
  );
  const discard = (): void => child.destroy();
  try {
    const result = wrap(child);
    return stamp(Promise.resolve(result), new Finished(loop, result, discard));
  } catch (error) {
    discard();
    return rejected(error);
  }
}

function groupOf(
  child: ChildProcess,
  { detached = false, processGroup }: SpawnOptions,
  throughShell: boolean,
): Group | undefined {
  // sh gives way to the program that it runs. cmd.exe stays, so ending it alone would end nothing.
  if (!detached && !(processGroup ?? (WINDOWS && throughShell))) return undefined;
  return WINDOWS ? windowsGroup(child, detached) : posixGroup(child.pid!);
}

function problemWithFolder(cwd: string): string | undefined {
  try {
    if (!node.fs.statSync(cwd).isDirectory()) return "is not a directory";
    node.fs.accessSync(cwd, node.fs.constants.X_OK);
    return undefined;
  } catch (error) {
    return errorCode(error) === "EACCES" ? "may not be entered" : "does not exist";
  }
}

/** Node blames the program for a bad `cwd` too. The error keeps its `code`. */
function explain(error: unknown, command: Command): unknown {
  const { cwd, uid, gid } = command;
  const program = command.executable ?? command.program;
  const code = errorCode(error);
  const refused = code === "EPERM" && (uid ?? gid) !== undefined;
  const known = refused || ["ENOENT", "EACCES", "ENOTDIR"].includes(code as string);
  if (!isError(error) || !known) return error;
  const folder = cwd === undefined ? undefined : problemWithFolder(cwd);
  const hint = /\s/.test(program) ? " Its arguments go in the args array." : "";
  const reason =
    folder !== undefined
      ? `its cwd, ${cwd}, ${folder}.`
      : refused
        ? "this process may not change to that user or group."
        : code === "EACCES"
          ? "there is no permission to execute it."
          : `the program, or its interpreter, was not found.${hint}`;
  const { errno, syscall } = error as NodeJS.ErrnoException;
  const explained = new Error(`Cannot start ${JSON.stringify(program)}: ${reason}`, {
    cause: error,
  });
  return Object.assign(explained, {
    code,
    errno,
    syscall,
    path: folder === undefined ? program : cwd,
  });
}
