// Node's `onread` reads into one reused buffer, which is cheaper than `data` events. It is public for
// outgoing sockets. An accepted one gets it by moving its private handle to a new socket, and keeps
// `data` events wherever that handle is not as expected.
import type { OnReadOpts, Socket, SocketConstructorOpts } from "node:net";
import { node } from "../core/builtins.js";
import { RUNTIME } from "../core/host.js";

type Receiver = (chunk: Buffer) => void;

/** libuv finishes each read before it starts the next, so all sockets can share this. */
let shared: Buffer | undefined;
const receivers = new WeakMap<Socket, { receive: Receiver | undefined }>();

const isNode = RUNTIME === "Node";

/** Makes a paused socket that reads directly, if this runtime can. */
export function withDirectRead(make: (options: { onread?: OnReadOpts }) => Socket): Socket {
  if (!isNode) return make({});
  const buffer = (shared ??= Buffer.allocUnsafeSlow(256 * 1024));
  const slot: { receive: Receiver | undefined } = { receive: undefined };
  const callback = (count: number): boolean => {
    const chunk = Buffer.allocUnsafe(count);
    buffer.copy(chunk, 0, 0, count);
    if (slot.receive === undefined) socket.push(chunk);
    else slot.receive(chunk);
    return true;
  };
  const socket = make({ onread: { buffer, callback } }).pause();
  receivers.set(socket, slot);
  return socket;
}

/** Gives a socket that reads directly in place of an accepted one, or that one itself. */
export function acceptDirect(accepted: Socket): Socket {
  const internals = accepted as { _handle?: { useUserBuffer?: unknown; reading?: unknown } | null };
  const handle = internals._handle;
  if (!isNode || typeof handle?.useUserBuffer !== "function" || handle.reading !== false)
    return accepted;
  internals._handle = null;
  accepted.destroy();
  const settings = {
    handle,
    allowHalfOpen: true,
    pauseOnCreate: true,
    readable: true,
    writable: true,
  };
  return withDirectRead(
    (onread) => new node.net.Socket({ ...settings, ...onread } as SocketConstructorOpts),
  );
}

/** Sends what `socket` reads directly to `receive`, or without one back to its `data` events. */
export function setReceiver(socket: Socket, receive: Receiver | undefined): void {
  const slot = receivers.get(socket);
  if (slot !== undefined) slot.receive = receive;
}
