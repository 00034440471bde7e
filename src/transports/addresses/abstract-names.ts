// Before version 22, Node pads the name of an abstract Unix socket with NULs, which makes it another
// name to all other programs. There a server takes both spellings, and a client tries both.
import type { Socket } from "node:net";
import { node } from "../../core/support/builtins.js";
import { errorCode } from "../../core/support/errors.js";
import { RUNTIME } from "../../core/support/host.js";
import { nativeAvailable } from "../descriptors/native.js";
import { openSocket } from "../descriptors/open-socket.js";
import { inClusterWorker } from "../servers/socket-file.js";

function isPadded(path: string): boolean {
  return path.startsWith("\0") && RUNTIME === "Node" && parseInt(process.versions.node) < 22;
}

/** A descriptor that is bound to the name as it is written, if Node's is not and koffi is there. */
export function bindExact(path: string): number | undefined {
  // The workers of a cluster cannot each bind it.
  return isPadded(path) && !inClusterWorker() && nativeAvailable()
    ? openSocket({ family: "unix", bind: path })
    : undefined;
}

/** Tries the name as it is written, after Node's own attempt has failed with `error`. */
export function connectExact(path: string, error: unknown): Socket {
  if (!isPadded(path) || errorCode(error) !== "ECONNREFUSED") throw error;
  if (nativeAvailable())
    return new node.net.Socket({
      fd: openSocket({ family: "unix", connect: path }),
      allowHalfOpen: true,
    }).pause();
  (error as Error).message +=
    `. Node ${process.versions.node} pads an abstract name with NULs, so it reaches only servers ` +
    "that do the same. Use Node 22 or later, or run: npm install koffi@3.3.4";
  throw error;
}
