// What the methods of `EventLoop` of the same names do. Their doc comments are there.
import type { Loop } from "../core/scheduling/loop.js";
import { perform } from "../core/scopes/operation.js";
import type { FileHandle } from "node:fs/promises";
import { checkFunction, checkOptions } from "../core/support/arguments.js";
import { checkHost, checkPort, type AddressLike, type SocketAddress } from "./addresses/address.js";
import type { BaseProtocol, BaseTransport } from "./base-transport.js";
import { EMPTY } from "./bytes.js";
import { type ConnectOptions, dial, dialUnix, type SockOptions } from "./sockets/connect.js";
import {
  type DatagramOptions,
  type DatagramProtocol,
  type DatagramTransport,
  openDatagram,
} from "./datagrams/datagram.js";
import {
  type Bind,
  bindTcp,
  bindUnix,
  type Hosts,
  type ServerOptions,
  type UnixServerOptions,
} from "./servers/listen.js";
import {
  type AddrInfoOptions,
  checkLookup,
  type NameInfoOptions,
  nameOf,
  ownAddresses,
  resolve,
} from "./addresses/lookup.js";
import {
  ReadPipeTransport,
  type ReadSource,
  toReadable,
  type WriteSink,
  writeTo,
} from "./pipes/pipe-transport.js";
import { copyFileTo, type SendFileOptions } from "./sockets/send-file.js";
import type { Server } from "./servers/server.js";
import { type ClientTlsOptions, type StartTlsOptions, upgrade } from "./tls/tls.js";
import type { Protocol, Transport } from "./transport.js";
import {
  openUnixDatagram,
  type UnixDatagramOptions,
  type UnixDatagramProtocol,
  type UnixDatagramTransport,
} from "./datagrams/unix-datagram.js";

export function createConnection<P extends Protocol>(
  loop: Loop,
  factory: () => P,
  target: string | SockOptions,
  port?: number,
  options?: ConnectOptions,
): Promise<[Transport, P]> {
  return withProtocol(
    loop,
    "createConnection",
    factory,
    dial("createConnection()", target, port, options),
  );
}

export function createUnixConnection<P extends Protocol>(
  loop: Loop,
  factory: () => P,
  path: string | SockOptions,
  options: ClientTlsOptions = {},
): Promise<[Transport, P]> {
  return withProtocol(
    loop,
    "createUnixConnection",
    factory,
    dialUnix("createUnixConnection()", path, options),
  );
}

export function createServer(
  loop: Loop,
  factory: () => Protocol,
  host?: Hosts,
  port?: number | null,
  options: ServerOptions = {},
): Promise<Server> {
  return serve(loop, "createServer", factory, bindTcp("createServer()", host, port, options));
}

export function createUnixServer(
  loop: Loop,
  factory: () => Protocol,
  path?: string | null,
  options: UnixServerOptions = {},
): Promise<Server<string>> {
  return serve(loop, "createUnixServer", factory, bindUnix("createUnixServer()", path, options));
}

export function createDatagramEndpoint<P extends DatagramProtocol & UnixDatagramProtocol>(
  loop: Loop,
  factory: () => P,
  options: DatagramOptions | UnixDatagramOptions = {},
): Promise<[DatagramTransport | UnixDatagramTransport, P]> {
  const method = "createDatagramEndpoint";
  return options?.family === "unix"
    ? withProtocol(loop, method, factory, () => openUnixDatagram(options))
    : withProtocol(loop, method, factory, () => openDatagram(options));
}

export function connectReadPipe<P extends Protocol>(
  loop: Loop,
  factory: () => P,
  pipe: ReadSource,
): Promise<[Transport, P]> {
  return withProtocol(
    loop,
    "connectReadPipe",
    factory,
    () => new ReadPipeTransport(loop, toReadable("connectReadPipe(): pipe", pipe)),
  );
}

export function connectWritePipe<P extends Protocol>(
  loop: Loop,
  factory: () => P,
  pipe: WriteSink,
): Promise<[Transport, P]> {
  return withProtocol(loop, "connectWritePipe", factory, () =>
    writeTo(loop, "connectWritePipe(): pipe", pipe),
  );
}

export function startTls(
  loop: Loop,
  transport: Transport,
  protocol: Protocol,
  options: StartTlsOptions = {},
): Promise<Transport> {
  return perform(loop, "startTls", async () => {
    await upgrade(transport, options, () => {
      if (protocol !== transport.protocol) transport.setProtocol(protocol);
      return EMPTY;
    });
    return transport;
  });
}

export function sendFile(
  loop: Loop,
  transport: Transport,
  file: string | URL | FileHandle,
  options: SendFileOptions = {},
): Promise<number> {
  return perform(loop, "sendFile", () => copyFileTo(transport, file, options));
}

export function getAddrInfo(
  loop: Loop,
  host: string | null,
  port = 0,
  options: AddrInfoOptions = {},
): Promise<SocketAddress[]> {
  if (host !== null) checkHost("getAddrInfo(): host", host);
  checkPort("getAddrInfo(): port", port);
  checkOptions("getAddrInfo()", options, ["family", "flags"]);
  checkLookup("getAddrInfo()", options);
  return perform(loop, "getAddrInfo", async () =>
    host === null ? ownAddresses(port, options) : await resolve(host, port, options),
  );
}

export function getNameInfo(
  loop: Loop,
  address: AddressLike,
  options: NameInfoOptions = {},
): Promise<{ hostname: string; service: string }> {
  checkOptions("getNameInfo()", options, ["flags"]);
  return perform(loop, "getNameInfo", () => nameOf(address, options));
}

function withProtocol<
  Q extends BaseProtocol<never>,
  P extends Q,
  T extends Pick<BaseTransport<Q>, "connect">,
>(loop: Loop, method: string, factory: () => P, open: () => T | Promise<T>): Promise<[T, P]> {
  checkFunction(`${method}(): factory`, factory);
  return perform(loop, method, async () => {
    const transport = await open();
    return [transport, transport.connect(factory)];
  });
}

function serve<A>(
  loop: Loop,
  method: string,
  factory: () => Protocol,
  bind: Bind<A>,
): Promise<Server<A>> {
  checkFunction(`${method}(): factory`, factory);
  return perform(loop, method, () => bind((transport) => void transport.connect(factory)));
}
