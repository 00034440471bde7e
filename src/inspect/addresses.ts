// Where a prepared program listens for the command. Each thread, and each copy of the library, has an
// entry in a folder that only its user can enter: the socket itself, or on Windows a file that names a pipe.
import { basename, join } from "node:path";
import { node } from "../core/support/builtins.js";
import { WINDOWS } from "../core/support/host.js";

export interface Entry {
  path: string;
  pid: number;
  /** The `threadId`, which is 0 in the main thread. */
  thread: number;
  version: number;
}

export function folderOf(
  uid = process.geteuid?.(),
  temporary = process.getBuiltinModule("node:os").tmpdir(),
): string {
  return join(temporary, `asyncio-ts-${uid ?? "pipes"}`);
}

/** Anybody could have made a folder of that name first. On Windows, the temporary folder is the user's own. */
export function isPrivate(folder: string, uid = process.geteuid?.()): boolean {
  const stats = node.fs.lstatSync(folder);
  return stats.isDirectory() && (WINDOWS || (stats.uid === uid && (stats.mode & 0o077) === 0));
}

export function newEntry(folder: string, version: number): string {
  // Not Math.random, which tests seed. On Windows a name that can be guessed can be taken first.
  const unique = process.getBuiltinModule("node:crypto").randomBytes(6).toString("hex");
  return join(folder, `${process.pid}-${node.workerThreads.threadId}-${version}-${unique}`);
}

export function entriesIn(folder: string): Entry[] {
  return node.fs.readdirSync(folder).flatMap((name) => {
    const [, pid, thread, version] = /^(\d+)-(\d+)-(\d+)-\w+$/.exec(name)?.map(Number) ?? [];
    if (pid === undefined) return [];
    return { path: join(folder, name), pid, thread: thread!, version: version! };
  });
}

export function addressOf(entry: string): string {
  return WINDOWS ? `\\\\.\\pipe\\asyncio-ts-${basename(entry)}` : entry;
}

export function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}
