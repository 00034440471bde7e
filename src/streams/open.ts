import { checkFunction } from "../core/support/arguments.js";
import { operation } from "../core/scopes/operation.js";
import type { SocketAddress } from "../transports/addresses/address.js";
import {
  type ConnectOptions,
  type Dial,
  dial,
  dialUnix,
  type SockOptions,
} from "../transports/sockets/connect.js";
import {
  type Bind,
  bindTcp,
  bindUnix,
  type Hosts,
  type ServerOptions,
  type UnixServerOptions,
} from "../transports/servers/listen.js";
import type { Server } from "../transports/servers/server.js";
import type { ClientTlsOptions } from "../transports/tls/tls.js";
import { type ConnectionHandler, runHandler } from "./protocol.js";
import { limitOf, type ReaderOptions, StreamReader } from "./reader.js";
import { StreamWriter } from "./writer.js";

/** The two halves of a connection. */
export type ReaderAndWriter = [reader: StreamReader, writer: StreamWriter];

/** Connects, and gives what `wrap` makes of the two halves. */
export function openWith<T>(
  connect: Dial,
  limit: number,
  wrap: (...pair: ReaderAndWriter) => T,
): Promise<T> {
  return operation(async () => {
    const transport = await connect();
    const reader = new StreamReader({ limit }).readFrom(transport);
    return wrap(reader, new StreamWriter(transport, reader));
  });
}

export function serveWith<A>(
  bind: Bind<A>,
  limit: number,
  handler: ConnectionHandler,
): Promise<Server<A>> {
  return operation(() =>
    bind((transport) => {
      const reader = new StreamReader({ limit }).readFrom(transport);
      return runHandler(transport, handler, reader);
    }),
  );
}

const pair = (...halves: ReaderAndWriter): ReaderAndWriter => halves;

/**
 * Opens a TCP connection, or takes over a connected socket.
 *
 * If cancelled, leaves no socket.
 * @example
 * const [reader, writer] = await openConnection("example.org", 443, { ssl: true });
 */
export function openConnection(
  host: string,
  port: number,
  options?: ConnectOptions & ReaderOptions,
): Promise<ReaderAndWriter>;
export function openConnection(options: SockOptions & ReaderOptions): Promise<ReaderAndWriter>;
export function openConnection(
  target: string | (SockOptions & ReaderOptions),
  port?: number,
  options?: ConnectOptions & ReaderOptions,
): Promise<ReaderAndWriter> {
  const call = "openConnection()";
  return openWith(
    dial(call, target, port, options, ["limit"]),
    limitOf(call, typeof target === "object" ? target : options),
    pair,
  );
}

/** Like {@link openConnection}, for a Unix socket. */
export function openUnixConnection(
  path: string,
  options?: ClientTlsOptions & ReaderOptions,
): Promise<ReaderAndWriter>;
export function openUnixConnection(options: SockOptions & ReaderOptions): Promise<ReaderAndWriter>;
export function openUnixConnection(
  target: string | (SockOptions & ReaderOptions),
  options: ClientTlsOptions & ReaderOptions = {},
): Promise<ReaderAndWriter> {
  const call = "openUnixConnection()";
  return openWith(
    dialUnix(call, target, options, ["limit"]),
    limitOf(call, typeof target === "object" ? target : options),
    pair,
  );
}

/**
 * Starts a TCP server that runs `handler` as a task for each connection. A handler's failure closes
 * its connection and goes to the exception handler. Port 0 takes any free port.
 *
 * If cancelled, leaves no socket.
 * @example
 * const server = await startServer(async (reader, writer) => {
 *   for await (const line of reader) await writer.write(line);
 * }, "127.0.0.1", 8888);
 * await server.serveForever();
 */
export function startServer(
  handler: ConnectionHandler,
  host?: Hosts,
  port?: number | null,
  options: ServerOptions & ReaderOptions = {},
): Promise<Server<SocketAddress>> {
  const call = "startServer()";
  checkFunction(`${call}: handler`, handler);
  return serveWith(bindTcp(call, host, port, options, ["limit"]), limitOf(call, options), handler);
}

/** Like {@link startServer}, for a Unix socket. A socket file that nothing listens on is replaced. */
export function startUnixServer(
  handler: ConnectionHandler,
  path?: string | null,
  options: UnixServerOptions & ReaderOptions = {},
): Promise<Server<string>> {
  const call = "startUnixServer()";
  checkFunction(`${call}: handler`, handler);
  return serveWith(bindUnix(call, path, options, ["limit"]), limitOf(call, options), handler);
}
