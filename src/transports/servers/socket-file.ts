import type { Server as NetServer } from "node:net";
import { node } from "../../core/support/builtins.js";
import { WINDOWS } from "../../core/support/host.js";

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

/** For each socket that is open, what removes its file. */
const removers = new Set<() => void>();

function removeAll(): void {
  for (const remove of removers) remove();
}

interface Claim {
  /** The file's identity, if there is a file. */
  readonly ours: string | undefined;
  /** Removes the file, unless another has taken its place. */
  readonly remove: () => void;
  readonly forget: () => void;
}

/** Takes on the file of a socket that has just been bound. At the latest, the process's exit removes it. */
export function claimFile(path: string): Claim {
  const ours = identityOf(path);
  // The working directory may change.
  const absolute = path.startsWith("/") ? path : `${process.cwd()}/${path}`;
  const forget = (): void => {
    if (removers.delete(remove) && removers.size === 0) process.off("exit", removeAll);
  };
  const remove = (): void => {
    forget();
    if (ours !== undefined && identityOf(absolute) === ours)
      succeeds(() => node.fs.unlinkSync(absolute));
  };
  if (removers.size === 0) process.on("exit", removeAll);
  removers.add(remove);
  return { ours, remove, forget };
}

/** Gives the way to close `listener` that removes its own socket file if `cleanup`, and no other file. */
export function closerOf(listener: NetServer, path: unknown, cleanup: boolean): () => void {
  // Node knows no path for a listener that it was given as a descriptor.
  const boundByNode = listener.address() !== null;
  if (
    typeof path !== "string" ||
    path.startsWith("\0") ||
    WINDOWS ||
    // A cluster's primary owns the file.
    (boundByNode && inClusterWorker())
  )
    return () => listener.close();
  const claim = cleanup ? claimFile(path) : undefined;
  if (claim !== undefined) listener.once("close", claim.forget);
  return () => {
    claim?.forget();
    if (!listener.listening) return;
    // libuv unlinks the path as it closes, whatever is there by now. So a file that must stay steps aside.
    const present = boundByNode ? identityOf(path) : undefined;
    const aside = `${path}.${Math.random().toString(36).slice(2)}`;
    const moved =
      present !== undefined &&
      present !== claim?.ours &&
      succeeds(() => node.fs.renameSync(path, aside));
    if (present !== claim?.ours) claim?.remove();
    listener.close();
    if (moved) node.fs.renameSync(aside, path);
  };
}
