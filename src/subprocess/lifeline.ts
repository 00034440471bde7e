import { constants } from "node:os";
import { node } from "../core/support/builtins.js";
import { C, nativeAvailable, trySyscall } from "../transports/descriptors/native.js";
import { adopt, closeDescriptor } from "../transports/descriptors/ownership.js";

/**
 * Has the kernel kill a child when this thread ends, since a thread that is terminated cannot do it.
 * Both ends of a pipe are set to send SIGKILL when the other closes, and the thread's end closes them.
 * A negative id names a group. Gives the function that takes the lifeline off.
 */
export function tieToThread(id: number): (() => void) | undefined {
  if (node.workerThreads.isMainThread || !nativeAvailable()) return undefined;
  const ends = new Int32Array(2);
  if (trySyscall("pipe2", ends, C.O_CLOEXEC) < 0) return undefined;
  for (const fd of ends) {
    trySyscall("fcntl", adopt(fd), C.F_SETOWN, "int", id);
    trySyscall("fcntl", fd, C.F_SETSIG, "int", constants.signals.SIGKILL);
    trySyscall("fcntl", fd, C.F_SETFL, "int", C.O_ASYNC);
  }
  return () => {
    for (const fd of ends) trySyscall("fcntl", fd, C.F_SETFL, "int", 0);
    ends.forEach(closeDescriptor);
  };
}
