import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { scopeStorage } from "../../core/scheduling/current.js";
import { noop } from "../../core/support/host.js";
import { shadow } from "./emitters.js";
import { CAN_ASK, wouldClose } from "./node-connections.js";
import type { Carrier, HttpRequest } from "./request.js";

/** How many requests of one connection may wait for their handlers. */
const MAX_PIPELINED = 1024;

/** For how many sweeps the upload of a request that has been answered may stand still. */
const STALLED = 4;

export class Connection implements Carrier {
  /** The responses that have not closed, oldest first. Pipelining makes it more than one. */
  readonly open = new Map<ServerResponse, HttpRequest>();
  readonly #socket: Socket;
  /** A request that was answered before its body had come. */
  #answeredEarly: IncomingMessage | undefined;
  /** The response that we have told to close the connection. */
  #closer: ServerResponse | undefined;
  /** Where the parser cannot be asked: how much had been read when the last request was over. */
  #readAtRest = 0;
  #readAtLastSweep = 0;
  #quietSweeps = 0;
  #draining = false;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  /** Behind a response that has ended, Node itself stops reading if the client is slow. */
  get full(): boolean {
    return this.open.size >= MAX_PIPELINED && !this.open.keys().next().value!.writableEnded;
  }

  /** It has a reply that its client may not have seen. */
  get replying(): boolean {
    return this.open.size > 0 || this.#uploading;
  }

  get #uploading(): boolean {
    return this.#answeredEarly?.complete === false;
  }

  requested(response: ServerResponse, request: HttpRequest): void {
    this.open.set(response, request);
    request.carrier = this;
    if (this.#draining) this.#closeAfterNewest();
  }

  responseClosed(message: IncomingMessage, response: ServerResponse): void {
    this.open.delete(response);
    this.#answeredEarly = message.complete ? undefined : message;
    if (!CAN_ASK) this.#noteRest(message);
  }

  #noteRest(message: IncomingMessage): void {
    const rest = (): void => void (this.#readAtRest = this.#socket.bytesRead);
    if (message.complete) rest();
    else message.once("end", rest);
  }

  drain(): void {
    this.#draining = true;
    this.#closeAfterNewest();
    // A socket that closes with bytes still coming is reset, and its client may lose the reply.
    shadow(this.#socket, "destroySoon", (close) => {
      const message = [...this.open.keys()].at(-1)?.req;
      if (message === undefined || message.complete) return close();
      if (message.listenerCount("data") === 0) message.resume();
      return message.once("end", close);
    });
  }

  /** `betweenRequests` is the parser's word. */
  sweep(betweenRequests: boolean): void {
    const { bytesRead, writableLength } = this.#socket;
    const atRest = betweenRequests || bytesRead === this.#readAtRest || this.#uploading;
    if (!atRest || this.open.size > 0 || writableLength > 0) this.#quietSweeps = 0;
    else this.#quietSweeps = bytesRead === this.#readAtLastSweep ? this.#quietSweeps + 1 : 1;
    this.#readAtLastSweep = bytesRead;
    if (this.#quietSweeps > (this.#uploading ? STALLED : 1)) this.#socket.destroy();
  }

  /**
   * A framework cannot send an error once a reply has begun, so it drops the connection when the
   * handler has ended. One that is dropped with an error, as by `pipeline`, says nothing of that.
   */
  watchForGivingUp(): void {
    for (const [response, request] of this.open) {
      const ownScope = request.run(() => scopeStorage.getStore());
      const around = (destroy: () => unknown, [error]: unknown[]): unknown => {
        if (error === undefined && scopeStorage.getStore() === ownScope) request.ending();
        return destroy();
      };
      shadow(response, "destroy", around);
      if (response.socket !== null) shadow(response.socket, "destroy", around);
    }
  }

  /** Only the newest response may close the connection, or those behind it would be lost. */
  #closeAfterNewest(): void {
    if (this.#closer?.headersSent === false) this.#closer.shouldKeepAlive = true;
    const newest = [...this.open.keys()].at(-1);
    this.#closer = newest?.shouldKeepAlive === true && !newest.headersSent ? newest : undefined;
    if (this.#closer !== undefined) this.#closer.shouldKeepAlive = false;
  }
}

/** The HTTP/1 connections of one server, and which of them are idle. */
export class HttpConnections {
  /** One for each client, including those that were upgraded or are in their TLS handshake. */
  readonly #sockets = new Set<Socket>();
  readonly #speakingHttp = new Map<Socket, Connection>();
  // An HTTP/2 server may have neither.
  readonly #closeIdle: () => void;
  readonly #closeAll: () => void;
  readonly #onClose: () => void;
  #draining = false;
  #swept = false;

  constructor(server: Partial<Server>, onClose: () => void) {
    this.#closeIdle = server.closeIdleConnections?.bind(server) ?? noop;
    this.#closeAll = server.closeAllConnections?.bind(server) ?? noop;
    this.#onClose = onClose;
  }

  get replying(): boolean {
    return [...this.#speakingHttp.values()].some((connection) => connection.replying);
  }

  get clients(): number {
    return this.#sockets.size;
  }

  get speakingHttp(): number {
    return this.#speakingHttp.size;
  }

  accepted(socket: Socket): void {
    this.#sockets.add(socket);
    socket.once("close", () => this.#sockets.delete(socket));
  }

  /** `socket` will carry requests. Under TLS it is not the one that was accepted. */
  ready(socket: Socket): Connection {
    const connection = new Connection(socket);
    this.#speakingHttp.set(socket, connection);
    // Node tells a pipelined response nothing while it waits for its turn.
    socket.prependOnceListener("close", () => {
      this.#speakingHttp.delete(socket);
      for (const request of connection.open.values()) request.closed();
      this.#onClose();
    });
    if (this.#draining) connection.drain();
    return connection;
  }

  /** A client may have connected before we were given the server. */
  find(socket: Socket): Connection {
    const known = this.#speakingHttp.get(socket);
    if (known !== undefined) return known;
    this.accepted(socket);
    return this.ready(socket);
  }

  upgraded(socket: Socket): void {
    this.find(socket);
    this.#speakingHttp.delete(socket);
  }

  /** From now on, replies say `Connection: close`. */
  drain(): void {
    if (this.#draining) return;
    for (const socket of wouldClose(this.#closeAll)) this.find(socket);
    this.#draining = true;
    for (const connection of this.#speakingHttp.values()) connection.drain();
  }

  /** Closes the connections that have been idle since the sweep before. */
  sweep(): void {
    if (!CAN_ASK && this.#swept && this.#speakingHttp.size === 0) this.#closeIdle();
    this.#swept = true;
    const idle = wouldClose(this.#closeIdle);
    for (const socket of idle) this.find(socket);
    for (const [socket, connection] of this.#speakingHttp) connection.sweep(idle.has(socket));
  }

  /** Node's own would also close a connection whose reply has ended but is not yet sent. */
  closeIdle(): void {
    if (this.#draining) return;
    if (!CAN_ASK) this.#closeIdle();
    for (const socket of wouldClose(this.#closeIdle)) {
      if (socket.writableLength === 0) socket.destroy();
    }
  }

  watchForGivingUp(): void {
    for (const connection of this.#speakingHttp.values()) connection.watchForGivingUp();
  }

  destroy(): void {
    for (const socket of [...this.#speakingHttp.keys(), ...this.#sockets]) socket.destroy();
    this.#closeAll();
  }
}
