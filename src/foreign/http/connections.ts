import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Carrier, HttpRequest } from "./request.js";

class Connection implements Carrier {
  /** The responses that have not closed, oldest first. Pipelining makes it more than one. */
  readonly open = new Map<ServerResponse, HttpRequest>();
  /** How much had been read when the last request was over. Any more is the start of the next. */
  readAtRest = 0;
  idleAtLastSweep = false;
  /** The response that we have told to close the connection. */
  #closer: ServerResponse | undefined;

  readonly #socket: Socket;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  responseClosed(message: IncomingMessage, response: ServerResponse): void {
    this.open.delete(response);
    if (message.complete) this.#rest();
    else message.once("end", () => this.#rest());
  }

  #rest(): void {
    this.readAtRest = this.#socket.bytesRead;
  }

  /** Only the newest response may close the connection, or those behind it would be lost. */
  closeAfterNewest(): void {
    if (this.#closer?.headersSent === false) this.#closer.shouldKeepAlive = true;
    const newest = [...this.open.keys()].at(-1);
    this.#closer = newest?.shouldKeepAlive === true && !newest.headersSent ? newest : undefined;
    if (this.#closer !== undefined) this.#closer.shouldKeepAlive = false;
  }
}

/** The connections of one HTTP server, and which of them are idle. */
export class HttpConnections {
  /** One for each client, including those that were upgraded or are in their TLS handshake. */
  readonly #sockets = new Set<Socket>();
  readonly #speakingHttp = new Map<Socket, Connection>();
  #draining = false;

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
    });
    return connection;
  }

  /** A client may have connected before we were given the server. */
  #find(socket: Socket): Connection {
    const known = this.#speakingHttp.get(socket);
    if (known !== undefined) return known;
    this.accepted(socket);
    return this.ready(socket);
  }

  upgraded(socket: Socket): void {
    this.#find(socket);
    this.#speakingHttp.delete(socket);
  }

  requested(message: IncomingMessage, response: ServerResponse, request: HttpRequest): void {
    const { socket } = message;
    const connection = this.#find(socket);
    connection.open.set(response, request);
    connection.idleAtLastSweep = false;
    request.carrier = connection;
    if (this.#draining) connection.closeAfterNewest();
  }

  /** From now on, replies say `Connection: close`. */
  drain(): void {
    this.#draining = true;
    for (const connection of this.#speakingHttp.values()) connection.closeAfterNewest();
  }

  /** Closes the connections that have been idle since the sweep before. */
  sweep(): void {
    for (const [socket, connection] of this.#speakingHttp) {
      const idle = connection.open.size === 0 && socket.bytesRead === connection.readAtRest;
      if (idle && connection.idleAtLastSweep) socket.destroy();
      connection.idleAtLastSweep = idle;
    }
  }

  destroy(): void {
    for (const socket of [...this.#speakingHttp.keys(), ...this.#sockets]) socket.destroy();
  }
}
