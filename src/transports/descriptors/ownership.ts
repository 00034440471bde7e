// The descriptors that the library opens by system calls, of which Node knows nothing.
import { node } from "../../core/support/builtins.js";
import { call, requireNative, trySyscall } from "./native.js";

let closeFunction: number | undefined;

function hook(name: `napi_${"add" | "remove"}_env_cleanup_hook`, fd: number): void {
  if (node.workerThreads.isMainThread) return;
  call(name, requireNative().env, (closeFunction ??= call("dlsym", 0, "close")), fd);
}

/**
 * Has `fd` closed when this thread ends. A thread that is terminated runs no more JavaScript, so the
 * hook that Node calls is C's `close` itself.
 */
export function adopt(fd: number): number {
  // Node aborts when it is given the same hook twice.
  disown(fd);
  hook("napi_add_env_cleanup_hook", fd);
  return fd;
}

/** For a descriptor that passes to Node, or to the user. */
export function disown(fd: number): number {
  hook("napi_remove_env_cleanup_hook", fd);
  return fd;
}

/** In a thread, `fs.closeSync` would warn of a descriptor that `fs` did not open. */
export function closeDescriptor(fd: number): void {
  trySyscall("close", disown(fd));
}
