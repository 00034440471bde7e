// What libuv knows and Node does not tell. The offsets are part of libuv 1's binary interface.
import { constants } from "node:os";
import type { MessageChannel } from "node:worker_threads";
import { node } from "../../core/support/builtins.js";
import { call, nativeAvailable, requireNative } from "./native.js";

/** Where `handle_queue` is in a loop and in a handle, and `prev` in a link of that queue. */
const [IN_LOOP, IN_HANDLE, PREVIOUS] = [16n, 32n, 8n];
const UV_PROCESS = 10;

const word = new BigUint64Array(1);

function wordAt(address: bigint): bigint {
  call("memcpy", word, address, 8);
  return word[0]!;
}

/** This thread's handles, newest first. `uv_walk` would have to call JavaScript, and cannot stop early. */
function* handles(): Generator<bigint, undefined> {
  if (!process.versions.uv.startsWith("1.")) return;
  call("napi_get_uv_event_loop", requireNative().env, word);
  const head = word[0]! + IN_LOOP;
  for (let link = wordAt(head + PREVIOUS); link !== head; link = wordAt(link + PREVIOUS))
    yield link - IN_HANDLE;
}

/** The descriptors of all handles that are older than the bookmark. Some may have closed since. */
const seen = new Set<number>();
/** A handle that does nothing, and is ours, so that its address cannot pass to another. */
let bookmark: { channel: MessageChannel; handle: bigint | undefined } | undefined;
const WORTH_A_BOOKMARK = 32;

function scanBackTo(end: bigint | undefined): void {
  const fd = new Int32Array(1);
  let count = 0;
  let complete = true;
  for (const handle of handles()) {
    if (handle === end) break;
    count++;
    const result = call("uv_fileno", handle, fd);
    if (result === 0) seen.add(fd[0]!);
    // A socket that has yet to get its descriptor must be looked at again.
    else if (result === -constants.errno.EBADF && !call("uv_is_closing", handle)) complete = false;
  }
  if (!complete || count < WORTH_A_BOOKMARK) return;
  bookmark?.channel.port1.close();
  bookmark = { channel: new node.workerThreads.MessageChannel(), handle: handles().next().value };
}

/** Whether one of Node's own handles, such as a socket or `process.stdin`, has the descriptor. */
export function ownedByNode(fd: number): boolean {
  scanBackTo(bookmark?.handle);
  if (!seen.has(fd)) return false;
  seen.clear();
  scanBackTo(undefined);
  return seen.has(fd);
}

/**
 * Node reports a death by a signal that has no name, such as 34, as exit code 0. For a child that has
 * just started, this gives a function that reads the signal's number, or 0, from libuv's handle.
 * Call that only during the child's `exit` event, after which the handle is freed.
 */
export function fatalSignalOf(pid: number): (() => number) | undefined {
  if (!nativeAvailable()) return undefined;
  for (const handle of handles()) {
    if (call("uv_handle_get_type", handle) !== UV_PROCESS) continue;
    if (call("uv_process_get_pid", handle) !== pid) continue;
    // The handle's last field is the status that `waitpid` gave.
    const status = handle + BigInt(call("uv_handle_size", UV_PROCESS)) - 8n;
    return () => Number(wordAt(status) & 0x7fn);
  }
  return undefined;
}
