// Before version 22, Node pads the name of an abstract Unix socket with NULs, which makes it another
// name to all other programs. There a server takes both spellings, and a client tries both.
import type { Socket } from "node:net";
import { node } from "../core/support/builtins.js";
import { errorCode } from "../core/support/errors.js";
import { RUNTIME } from "../core/support/host.js";
import { C, nativeAvailable, syscall } from "./descriptors/native.js";
import { encodeAddress } from "./descriptors/sockaddr.js";
import { inClusterWorker } from "./socket-file.js";

function isPadded(path: string): boolean {
  return path.startsWith("\0") && RUNTIME === "Node" && parseInt(process.versions.node) < 22;
}

/** Neither call waits on a Unix socket that does not block. */
function openExact(call: "bind" | "connect", path: string): number {
  const address = encodeAddress("path", "unix", path);
  const fd = syscall("socket", C.AF_UNIX, C.SOCK_STREAM | C.O_NONBLOCK | C.O_CLOEXEC, 0);
  try {
    syscall(call, fd, address, address.length);
    return fd;
  } catch (error) {
    node.fs.closeSync(fd);
    throw error;
  }
}

/** A descriptor that is bound to the name as it is written, if Node's is not and koffi is there. */
export function bindExact(path: string): number | undefined {
  // The workers of a cluster cannot each bind it.
  return isPadded(path) && !inClusterWorker() && nativeAvailable()
    ? openExact("bind", path)
    : undefined;
}

/** Tries the name as it is written, after Node's own attempt has failed with `error`. */
export function connectExact(path: string, error: unknown): Socket {
  if (!isPadded(path) || errorCode(error) !== "ECONNREFUSED") throw error;
  if (nativeAvailable())
    return new node.net.Socket({ fd: openExact("connect", path), allowHalfOpen: true }).pause();
  (error as Error).message +=
    `. Node ${process.versions.node} pads an abstract name with NULs, so it reaches only servers ` +
    "that do the same. Use Node 22 or later, or run: npm install koffi@3.3.4";
  throw error;
}
