// The host for Node, Bun and Deno. `host.ts` says what each export is for.
import { node } from "../support/builtins.js";
import type { ExitEvent, Requests } from "./host.js";

export { AsyncLocalStorage, AsyncResource } from "node:async_hooks";
export { channel } from "node:diagnostics_channel";
export { hideRejections } from "./node-rejections.js";
export * from "./node-timers.js";
/** A tick queued from a microtask fires only when the microtask queue is empty. */
export { nextTick as endTurn } from "./node-timers.js";

/** Bun and Deno offer most of Node's API, but not its internals. */
export const RUNTIME =
  "bun" in process.versions ? "Bun" : "deno" in process.versions ? "Deno" : "Node";
export const WINDOWS = process.platform === "win32";
export const HAS_PROCESS: boolean = true;
export const HAS_ENTER_WITH: boolean = true;
export const requests = undefined as Requests | undefined;

export function keepAlive(timer: NodeJS.Timeout, on: boolean): void {
  if (on) timer.ref();
  else timer.unref();
}

export function getsSignals(): boolean {
  return node.workerThreads.isMainThread;
}

export function onExit(event: ExitEvent, listener: () => void): void {
  process.on(event, listener);
}

export function offExit(event: ExitEvent, listener: () => void): void {
  process.off(event, listener);
}

/** Emits a process warning, which `--no-warnings` and `process.on("warning")` control. */
export function warn(code: string, message: string): void {
  process.emitWarning(message, { type: "AsyncioWarning", code });
}

export function standardError(): { write(text: string): unknown } {
  return process.stderr;
}

export function watchReactions(before: () => void, after: () => void): () => void {
  let stop: Function | undefined;
  try {
    stop = node.v8.promiseHooks.createHook({ before, after });
  } catch {
    // Not every runtime has them.
  }
  return () => void stop?.();
}

export function shareSignal(signal: AbortSignal): void {
  node.events.setMaxListeners(Infinity, signal);
}

export function hasAbortListener(signal: AbortSignal): boolean {
  return node.events.getEventListeners(signal, "abort").length > 0;
}

export function isReadable(stream: ReadableStream): boolean | undefined {
  return node.stream.isReadable(stream as never) === true;
}

/** Node's loads its own undici. */
export function isOwnFetch(send: Function): boolean {
  return (
    RUNTIME !== "Node" ||
    /internal\/deps\/undici|lazyUndici/.test(Function.prototype.toString.call(send))
  );
}

export const { types } = node.util;

const BRIEF = { depth: 0, maxStringLength: 60, maxArrayLength: 5, breakLength: Infinity };

export function inspect(value: unknown, brief = false): string {
  return node.util.inspect(value, brief ? BRIEF : {});
}
