import type { EventEmitter } from "node:events";
import type { IncomingMessage } from "node:http";
import { badArgument } from "../../../core/support/arguments.js";
import { isPromise } from "../../../core/support/realms.js";
import { shadow, unwrapListeners, wrapListeners } from "../emitters.js";
import { shuttingDown } from "../errors.js";
import { Exchange } from "./exchange.js";
import type { RequestHost } from "../request.js";

const GOING_AWAY = 1001;
const INTERNAL_ERROR = 1011;

/** A `WebSocketServer` of the package `ws`. */
export type WebSocketServer = EventEmitter & { handleUpgrade: (...args: never[]) => void };

type WebSocket = EventEmitter & { close(code: number): void };

type Upgraded = (socket: WebSocket, message: IncomingMessage) => unknown;

export function checkWebSockets(option: unknown): WebSocketServer[] {
  const servers = (option === undefined ? [] : [option].flat()) as WebSocketServer[];
  for (const server of servers) {
    if (typeof server?.handleUpgrade !== "function") {
      const expected = 'a WebSocketServer from "ws", or an array of them';
      throw badArgument("serveHttp(): webSockets", expected, server);
    }
  }
  return [...new Set(servers)];
}

/** One WebSocket, whose listeners run in its task. */
class Conversation {
  readonly #exchange: Exchange;
  /** How many `message` listeners are at work. */
  #replying = 0;
  #leaving = false;

  constructor(host: RequestHost, socket: WebSocket, message: IncomingMessage, onClose: () => void) {
    const exchange = new Exchange(host, message, {
      answered: () => false,
      refuse: (status) => socket.close(status === 500 ? INTERNAL_ERROR : GOING_AWAY),
    });
    this.#exchange = exchange;
    shadow(socket, "emit", (emit, [event]) => {
      if (event === "message") wrapListeners(socket, event, this.#callForMessage);
      if (event === "close") {
        exchange.closed();
        onClose();
      }
      return exchange.emit(event, emit);
    });
  }

  call(listener: () => unknown): void {
    this.#exchange.request.run(() => this.#exchange.call(listener));
  }

  readonly #callForMessage = (listener: () => unknown): void =>
    this.#exchange.call(() => {
      const result = listener();
      if (!isPromise(result)) return result;
      this.#replying++;
      return result.finally(() => {
        if (--this.#replying === 0 && this.#leaving) this.leave();
      });
    });

  /** A connection never finishes by itself, but the messages in hand do, as requests would. */
  leave(): void {
    this.#leaving = true;
    if (this.#replying > 0 || this.#exchange.request.cancelled) return;
    this.#exchange.cancel(shuttingDown());
  }
}

const conversations = new WeakMap<object, Conversation>();

function callForConnection(listener: () => unknown, [socket]: unknown[]): void {
  const conversation = conversations.get(socket as object);
  if (conversation === undefined) listener();
  else conversation.call(listener);
}

/** Gives a task to each WebSocket that `servers` make of one HTTP server's connections. */
export class WebSockets {
  readonly #open = new Set<Conversation>();
  readonly #restore: (() => void)[] = [];
  #draining = false;

  constructor(
    host: RequestHost,
    servers: readonly WebSocketServer[],
    isOurs: (message: IncomingMessage) => boolean,
    onClose: () => void,
  ) {
    const adopt = (server: WebSocketServer, socket: WebSocket, message: IncomingMessage) => {
      const forget = (): void => (this.#open.delete(conversation), onClose());
      const conversation: Conversation = new Conversation(host, socket, message, forget);
      this.#open.add(conversation);
      conversations.set(socket, conversation);
      wrapListeners(server, "connection", callForConnection);
      return conversation;
    };
    for (const server of servers) {
      // Every connection comes through here. `emit` would not do: `ws` has bound it already.
      const restore = shadow(server, "handleUpgrade", (handleUpgrade, args) => {
        const [message, , , callback] = args as [IncomingMessage, unknown, unknown, Upgraded];
        // One WebSocketServer may take connections from several HTTP servers.
        if (!isOurs(message)) return handleUpgrade();
        args[3] = (socket: WebSocket): void => {
          const conversation = adopt(server, socket, message);
          conversation.call(() => callback(socket, message));
          if (this.#draining) conversation.leave();
        };
        return handleUpgrade();
      });
      this.#restore.push(restore, () => unwrapListeners(server, "connection"));
    }
  }

  get size(): number {
    return this.#open.size;
  }

  drain(): void {
    if (this.#draining) return;
    this.#draining = true;
    for (const conversation of this.#open) conversation.leave();
  }

  destroy(): void {
    for (const restore of this.#restore) restore();
  }
}
