// Joins a run of small writes into one system call, which is most of what a small write costs.
//
// Only one transport has bytes waiting at a time, and a write to any other sends them first, so
// writes keep their order across transports too. They go out at a drain or a flush, or when the
// running code next suspends.
import { node } from "../../core/support/builtins.js";
import { nextTick, RUNTIME, WINDOWS } from "../../core/support/host.js";
import type { Data } from "../bytes.js";
import { CAPACITY, JoinBuffer, type Outlet } from "./join-buffer.js";

export interface Joinable {
  /** Where its bytes go, if nothing else can write there and nothing is queued ahead of them. */
  outlet(): Outlet | undefined;
  send(data: Data): void;
}

/** A larger write pays for its own system call. */
const SMALL = CAPACITY / 8;
/** The buffer's thread is started only once this many writes could have been joined. */
const WORTHWHILE = 1000;

const resolved = Promise.resolve();

let buffer: JoinBuffer | undefined;
let chances = 0;
let exiting = false;
let holder: Joinable | undefined;
let endIsDue = false;

/** Sends the bytes that are waiting, if there are any. */
export function sendJoined(): void {
  // Sending may call a protocol, which may write again.
  for (let transport = holder; transport !== undefined; transport = holder) {
    holder = undefined;
    const unsent = buffer!.takeBack();
    if (unsent.length > 0) transport.send(unsent);
  }
}

function atEnd(): void {
  endIsDue = false;
  sendJoined();
}

/** A tick queued from a microtask fires only when the microtask queue is empty. */
function afterMicrotasks(): void {
  nextTick(atEnd);
}

function startJoining(): void {
  // A worker thread can be terminated with bytes waiting, and Windows has no such descriptors.
  if (RUNTIME !== "Node" || WINDOWS || !node.workerThreads.isMainThread) return;
  buffer = new JoinBuffer();
  process.prependListener("exit", () => {
    exiting = true;
    sendJoined();
  });
}

/** Takes `data` and returns true, or makes way for it to be sent. `more` says that others are likely to follow. */
export function join(transport: Joinable, data: Data, more: boolean): boolean {
  const small = data.length <= SMALL;
  if (holder === transport && small && buffer!.add(data)) return true;
  sendJoined();
  const outlet = more && small && !exiting ? transport.outlet() : undefined;
  if (outlet === undefined) return false;
  if (buffer === undefined && ++chances === WORTHWHILE) startJoining();
  if (buffer?.online !== true) return false;
  holder = transport;
  buffer.begin(outlet);
  if (!endIsDue) void resolved.then(afterMicrotasks);
  endIsDue = true;
  return buffer.add(data);
}
