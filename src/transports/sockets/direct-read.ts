// Node's `onread` reads into one reused buffer, which is cheaper than `data` events. It is public for
// outgoing sockets. An accepted one gets it through the private fields that the option sets, and
// keeps `data` events wherever those are not as expected.
import type { OnReadOpts, Socket } from "node:net";
import { RUNTIME } from "../../core/support/host.js";

interface Receiver {
  arrived(chunk: Buffer): void;
}

/** Only a socket that reads directly has it. */
const RECEIVER = Symbol("receiver");
type Direct = Socket & { [RECEIVER]?: Receiver | undefined };

/** libuv finishes each read before it starts the next, so all sockets can share this. */
let shared: Buffer | undefined;

const isNode = RUNTIME === "Node";

/** Node calls it as a method of the socket, so all of them share this too. */
function onRead(this: Direct, count: number): boolean {
  const chunk = Buffer.allocUnsafe(count);
  shared!.copy(chunk, 0, 0, count);
  const receiver = this[RECEIVER];
  if (receiver === undefined) this.push(chunk);
  else receiver.arrived(chunk);
  return true;
}

/** Makes a paused socket that reads directly, if this runtime can. */
export function withDirectRead(make: (options: { onread?: OnReadOpts }) => Socket): Socket {
  if (!isNode) return make({});
  const buffer = (shared ??= Buffer.allocUnsafeSlow(256 * 1024));
  const socket: Direct = make({ onread: { buffer, callback: onRead } }).pause();
  socket[RECEIVER] = undefined;
  return socket;
}

/** True for a socket that the library has made or accepted, where the runtime lets it read directly. */
export function readsDirectly(socket: Socket): boolean {
  return RECEIVER in socket;
}

interface Internals {
  _handle?: { useUserBuffer?: (buffer: unknown) => void; reading?: unknown } | null;
  [field: symbol]: unknown;
}

let fields: (symbol | undefined)[] | undefined;

/** Makes an accepted socket that has not begun to read do so directly, if it can. */
export function acceptDirect(accepted: Socket): Socket {
  const internals = accepted as unknown as Internals;
  const handle = internals._handle;
  if (!isNode || typeof handle?.useUserBuffer !== "function" || handle.reading !== false)
    return accepted;
  const [buffer, callback] = (fields ??= ["kBuffer", "kBufferCb"].map((name) =>
    Object.getOwnPropertySymbols(accepted).find((field) => field.description === name),
  ));
  if (!buffer || !callback || internals[buffer] !== null || internals[callback] !== null)
    return accepted;
  return withDirectRead(({ onread }) => {
    const values: Record<keyof OnReadOpts, unknown> = onread!;
    internals[buffer] = values.buffer;
    internals[callback] = values.callback;
    handle.useUserBuffer!(values.buffer);
    return accepted;
  });
}

/** Sends what `socket` reads directly to `receiver`, or without one back to its `data` events. */
export function setReceiver(socket: Direct, receiver: Receiver | undefined): void {
  if (readsDirectly(socket)) socket[RECEIVER] = receiver;
}
