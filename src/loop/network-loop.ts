import type { FileHandle } from "node:fs/promises";
import { checkFunction, checkOptions } from "../core/arguments.js";
import {
  checkFamily,
  checkHost,
  checkPort,
  type AddressLike,
  type Family,
  nameOf,
  resolve,
  type SocketAddress,
} from "../transports/address.js";
import type { BaseProtocol, BaseTransport } from "../transports/base-transport.js";
import { EMPTY } from "../transports/bytes.js";
import { type ConnectOptions, dial, dialUnix, type SockOptions } from "../transports/connect.js";
import {
  type DatagramOptions,
  type DatagramProtocol,
  type DatagramTransport,
  openDatagram,
} from "../transports/datagram.js";
import {
  type Bind,
  bindTcp,
  bindUnix,
  type Hosts,
  type ServerOptions,
  type UnixServerOptions,
} from "../transports/listen.js";
import {
  ReadPipeTransport,
  type ReadSource,
  toReadable,
  toWritable,
  WritePipeTransport,
  type WriteSink,
} from "../transports/pipe-transport.js";
import { sendFile, type SendFileOptions } from "../transports/send-file.js";
import type { Server } from "../transports/server.js";
import { type ClientTlsOptions, type StartTlsOptions, upgrade } from "../transports/tls.js";
import type { Protocol, Transport } from "../transports/transport.js";
import { BaseEventLoop } from "./base-loop.js";

/** The transports and name lookups of an `EventLoop`. A cancelled call leaves no socket. */
export abstract class NetworkEventLoop extends BaseEventLoop {
  /** Opens a TCP connection, or takes over a connected socket, for a new protocol. */
  createConnection<P extends Protocol>(
    factory: () => P,
    host: string,
    port: number,
    options?: ConnectOptions,
  ): Promise<[Transport, P]>;
  createConnection<P extends Protocol>(
    factory: () => P,
    options: SockOptions,
  ): Promise<[Transport, P]>;
  createConnection<P extends Protocol>(
    factory: () => P,
    target: string | SockOptions,
    port?: number,
    options?: ConnectOptions,
  ): Promise<[Transport, P]> {
    return this.withProtocol(
      "createConnection",
      factory,
      dial("createConnection()", target, port, options),
    );
  }

  createUnixConnection<P extends Protocol>(
    factory: () => P,
    path: string,
    options: ClientTlsOptions = {},
  ): Promise<[Transport, P]> {
    return this.withProtocol(
      "createUnixConnection",
      factory,
      dialUnix("createUnixConnection()", path, options),
    );
  }

  /** Starts a TCP server that makes a protocol for each connection. */
  createServer(
    factory: () => Protocol,
    host?: Hosts,
    port?: number | null,
    options: ServerOptions = {},
  ): Promise<Server> {
    return this.#serve("createServer", factory, bindTcp("createServer()", host, port, options));
  }

  createUnixServer(
    factory: () => Protocol,
    path?: string | null,
    options: UnixServerOptions = {},
  ): Promise<Server<string>> {
    return this.#serve("createUnixServer", factory, bindUnix("createUnixServer()", path, options));
  }

  /** Opens a UDP socket for a new protocol. */
  createDatagramEndpoint<P extends DatagramProtocol>(
    factory: () => P,
    options: DatagramOptions = {},
  ): Promise<[DatagramTransport, P]> {
    return this.withProtocol("createDatagramEndpoint", factory, () => openDatagram(options));
  }

  /** Reads from a stream or descriptor, such as `process.stdin`, for a new protocol. */
  connectReadPipe<P extends Protocol>(factory: () => P, pipe: ReadSource): Promise<[Transport, P]> {
    return this.withProtocol(
      "connectReadPipe",
      factory,
      () => new ReadPipeTransport(this.core, toReadable("connectReadPipe(): pipe", pipe)),
    );
  }

  /** Writes to a stream or descriptor, such as `process.stdout`, for a new protocol. */
  connectWritePipe<P extends Protocol>(factory: () => P, pipe: WriteSink): Promise<[Transport, P]> {
    return this.withProtocol(
      "connectWritePipe",
      factory,
      () => new WritePipeTransport(this.core, toWritable("connectWritePipe(): pipe", pipe)),
    );
  }

  /** Puts a connection under TLS for `protocol`, and gives the same transport. A cancel aborts it. */
  startTls(
    transport: Transport,
    protocol: Protocol,
    options: StartTlsOptions = {},
  ): Promise<Transport> {
    return this.perform("startTls", async () => {
      await upgrade(transport, options, () => {
        if (protocol !== transport.protocol) transport.setProtocol(protocol);
        return EMPTY;
      });
      return transport;
    });
  }

  /**
   * Sends a file, or part of one, and gives the number of bytes. Meanwhile any other write throws
   * `InvalidStateError`, and a close makes this fail with `EPIPE`.
   *
   * If cancelled, some may have been sent.
   */
  sendFile(
    transport: Transport,
    file: string | URL | FileHandle,
    options: SendFileOptions = {},
  ): Promise<number> {
    return this.perform("sendFile", () => sendFile(transport, file, options));
  }

  /** Looks up the addresses of `host`, as the system does. */
  getAddrInfo(
    host: string,
    port = 0,
    options?: { family?: Family | undefined },
  ): Promise<SocketAddress[]> {
    checkHost("getAddrInfo(): host", host);
    checkPort("getAddrInfo(): port", port);
    checkOptions("getAddrInfo()", options, ["family"]);
    checkFamily("getAddrInfo()", options?.family);
    return this.perform("getAddrInfo", () => resolve(host, port, options?.family));
  }

  /** Looks up the host name and service name of an address. */
  getNameInfo(address: AddressLike): Promise<{ hostname: string; service: string }> {
    return this.perform("getNameInfo", () => nameOf(address));
  }

  /** @internal */
  withProtocol<
    Q extends BaseProtocol<never>,
    P extends Q,
    T extends Pick<BaseTransport<Q>, "connect">,
  >(method: string, factory: () => P, open: () => T | Promise<T>): Promise<[T, P]> {
    checkFunction(`${method}(): factory`, factory);
    return this.perform(method, async () => {
      const transport = await open();
      return [transport, transport.connect(factory)];
    });
  }

  #serve<A>(method: string, factory: () => Protocol, bind: Bind<A>): Promise<Server<A>> {
    checkFunction(`${method}(): factory`, factory);
    return this.perform(method, () => bind((transport) => void transport.connect(factory)));
  }
}
