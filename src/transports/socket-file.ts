import type { Server as NetServer } from "node:net";
import { node } from "../core/support/builtins.js";

export function inClusterWorker(): boolean {
  return (process.getBuiltinModule("node:cluster") as { isWorker?: boolean }).isWorker === true;
}

/** Tells one file from another at the same path. A bound socket keeps its number from reuse. */
export function identityOf(path: string): string | undefined {
  try {
    const stats = node.fs.lstatSync(path, { bigint: true });
    return stats.isDirectory() ? undefined : `${stats.dev}:${stats.ino}`;
  } catch {
    return undefined;
  }
}

/** For a folder that we may not change. Node cannot remove a file from it either. */
function succeeds(change: () => void): boolean {
  try {
    change();
    return true;
  } catch {
    return false;
  }
}

/** For each listener that is open, what removes its file. */
const removers = new Set<() => void>();

function removeAll(): void {
  for (const remove of removers) remove();
}

/** Gives the way to close `listener` that removes its own socket file, and no other file. */
export function closerOf(listener: NetServer): () => void {
  const path = listener.address();
  if (
    typeof path !== "string" ||
    path.startsWith("\0") ||
    process.platform === "win32" ||
    // A cluster's primary owns the file.
    inClusterWorker()
  )
    return () => listener.close();
  const ours = identityOf(path);
  // The working directory may change.
  const absolute = path.startsWith("/") ? path : `${process.cwd()}/${path}`;
  const remove = (): void => {
    if (ours !== undefined && identityOf(absolute) === ours)
      succeeds(() => node.fs.unlinkSync(absolute));
  };
  if (removers.size === 0) process.on("exit", removeAll);
  removers.add(remove);
  const forget = (): void => {
    if (removers.delete(remove) && removers.size === 0) process.off("exit", removeAll);
  };
  listener.once("close", forget);
  return () => {
    forget();
    if (!listener.listening) return;
    // libuv unlinks the path as it closes, whatever is there by now. So another's file steps aside.
    const present = identityOf(path);
    const aside = `${path}.${Math.random().toString(36).slice(2)}`;
    const moved =
      present !== undefined && present !== ours && succeeds(() => node.fs.renameSync(path, aside));
    if (!path.startsWith("/") && present !== ours) remove();
    listener.close();
    if (moved) node.fs.renameSync(aside, path);
  };
}
