import { setTimeout } from "../core/support/host.js";
import { nativeAvailable, trySyscall } from "../transports/descriptors/native.js";

const WNOHANG = 1;

/** Collects a killed child of a thread that has ended. Node never would, and it would stay a zombie. */
export function reap(pid: number, delay = 1): void {
  setTimeout(() => {
    if (nativeAvailable() && trySyscall("waitpid", pid, null, WNOHANG) === 0)
      reap(pid, Math.min(2 * delay, 1000));
  }, delay).unref();
}
