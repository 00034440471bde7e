// Only Node's parser knows where one request ends and the next begins, and only Node knows the
// clients that connected before we were given the server. It tells both by closing connections.
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { RUNTIME } from "../../core/support/host.js";

/** Bun and Deno close connections natively, so there the question would really close them. */
export const CAN_ASK = RUNTIME === "Node";

/** The sockets that `close` would destroy before it returns. They stay open. */
export function wouldClose(close: () => unknown): Set<Socket> {
  const sockets = new Set<Socket>();
  if (!CAN_ASK) return sockets;
  const destroy = Object.getOwnPropertyDescriptor(Duplex.prototype, "destroy");
  Duplex.prototype.destroy = function (this: Duplex) {
    sockets.add(this as Socket);
    return this;
  };
  try {
    close();
  } finally {
    if (destroy === undefined) Reflect.deleteProperty(Duplex.prototype, "destroy");
    else Object.defineProperty(Duplex.prototype, "destroy", destroy);
  }
  return sockets;
}
