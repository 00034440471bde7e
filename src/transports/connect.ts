import type { Socket, TcpNetConnectOpts } from "node:net";
import { badArgument, checkDuration, checkOptions } from "../core/support/arguments.js";
import { node } from "../core/support/builtins.js";
import { currentLoop } from "../core/scheduling/current.js";
import { errorCode } from "../core/support/errors.js";
import { waitOutside } from "../core/waits/outside.js";
import { connectExact } from "./abstract-names.js";
import {
  type AddressLike,
  checkFamily,
  checkHost,
  checkPort,
  checkUnixPath,
  type Family,
  formatAddress,
  hostAndPort,
  resolve,
  type SocketAddress,
} from "./address.js";
import { clearTimeout, LONGEST_TIMER, setTimeout } from "../core/support/host.js";
import { withDirectRead } from "./direct-read.js";
import { type Endpoint, SocketTransport } from "./socket-transport.js";
import { type ClientTlsOptions, clientTls, type Tls, TLS_TIMEOUTS } from "./tls.js";

export interface ConnectOptions extends ClientTlsOptions {
  family?: Family | undefined;
  /** The local address and port to connect from. Port 0 means any. */
  localAddr?: AddressLike | undefined;
  /**
   * Tries the host's next address after this many milliseconds, beside the attempts under way and
   * alternating IPv6 and IPv4. By default an address is tried only when the one before has failed.
   */
  happyEyeballsDelay?: number | undefined;
}

/** Something that can give up its descriptor, as a `RawSocket` can. */
export interface Detachable {
  detach(): number;
}

export interface SockOptions extends ClientTlsOptions {
  /** A connected socket, which passes to the connection. */
  sock: Socket | Detachable;
}

const TLS_OPTIONS = ["ssl", "serverHostname", ...TLS_TIMEOUTS];

/** A checked request for a connection. Calling it connects, and a cancel leaves no socket. */
export type Dial = () => Promise<SocketTransport>;

function dialWith(
  open: () => Promise<Socket> | Socket,
  endpoint: Endpoint,
  tls: Tls | undefined,
): Dial {
  return async () => {
    const plain = await open();
    const socket = tls === undefined ? plain : await tls.handshake(plain);
    return new SocketTransport(currentLoop(), socket, endpoint, tls?.shutdownTimeout);
  };
}

/** `extra` names the options that the caller has taken for itself. */
function dialTcp(
  call: string,
  host: string,
  port: number,
  options: ConnectOptions,
  extra: string[] = [],
): Dial {
  checkHost(`${call}: host`, host);
  checkPort(`${call}: port`, port);
  checkOptions(call, options, [
    ...extra,
    ...TLS_OPTIONS,
    "family",
    "localAddr",
    "happyEyeballsDelay",
  ]);
  checkFamily(call, options.family);
  const { happyEyeballsDelay: delay = Infinity } = options;
  checkDuration(`${call}: happyEyeballsDelay`, delay);
  const local = options.localAddr && hostAndPort(`${call}: localAddr`, options.localAddr);
  const open = async (): Promise<Socket> => {
    const remotes = await resolve(host, port, options.family);
    const locals = local && (await resolve(...local, options.family));
    const attempts = (delay === Infinity ? remotes : alternate(remotes)).flatMap(
      ({ address, family }) => {
        const from = locals?.find((each) => each.family === family);
        return locals && !from
          ? []
          : [{ host: address, port, localAddress: from?.address, localPort: from?.port }];
      },
    );
    if (attempts.length === 0)
      throw new RangeError(`${call}: localAddr and ${host} share no address family.`);
    return await connectFirst(formatAddress({ address: host, port }), attempts, delay);
  };
  return dialWith(open, { host }, clientTls(call, options, host));
}

export function dialUnix(
  call: string,
  path: string,
  options: ClientTlsOptions,
  extra: string[] = [],
): Dial {
  checkUnixPath(`${call}: path`, path);
  checkOptions(call, options, [...extra, ...TLS_OPTIONS]);
  return dialWith(
    () => connectFirst(path, [{ path }], Infinity).catch((error) => connectExact(path, error)),
    { path },
    clientTls(call, options, undefined),
  );
}

function dialSock(call: string, options: SockOptions, extra: string[] = []): Dial {
  checkOptions(call, options, [...extra, ...TLS_OPTIONS, "sock"]);
  const { sock } = options;
  const isNode = sock instanceof node.net.Socket;
  if (
    isNode
      ? sock.destroyed || (sock.pending && !sock.connecting)
      : typeof sock?.detach !== "function"
  ) {
    throw badArgument(`${call}: sock`, "a connected net.Socket or RawSocket", sock);
  }
  const open = (): Promise<Socket> =>
    waitOutside("a socket to connect", (connected, failed) => {
      const socket = isNode
        ? sock
        : new node.net.Socket({ fd: sock.detach(), allowHalfOpen: true });
      socket.allowHalfOpen = true;
      socket.on("error", failed).setNoDelay(true);
      if (socket.connecting) socket.once("connect", () => connected(socket));
      else connected(socket);
      return () => socket.destroy();
    });
  return dialWith(open, {}, clientTls(call, options, undefined));
}

/** Chooses between the two forms of `openConnection` and its like. */
export function dial(
  call: string,
  target: string | SockOptions,
  port: number | undefined,
  options: ConnectOptions = {},
  extra: string[] = [],
): Dial {
  if (typeof target === "object" && target !== null) return dialSock(call, target, extra);
  return dialTcp(call, target, port!, options, extra);
}

function alternate(addresses: SocketAddress[]): SocketAddress[] {
  const first = addresses.filter(({ family }) => family === addresses[0]!.family);
  const other = addresses.filter((address) => !first.includes(address));
  return addresses.flatMap((_, index) => [first[index] ?? [], other[index] ?? []].flat());
}

/** Starts each attempt when the one before fails or `delay` passes, and keeps the first to connect. */
function connectFirst(
  name: string,
  attempts: (TcpNetConnectOpts | { path: string })[],
  delay: number,
): Promise<Socket> {
  return waitOutside(`a connection to ${name}`, (connected, failed) => {
    const sockets: Socket[] = [];
    const errors: Error[] = [];
    let timer: NodeJS.Timeout | undefined;
    let over = false;
    const stop = (keep?: Socket): void => {
      over = true;
      clearTimeout(timer);
      for (const socket of sockets) if (socket !== keep) socket.destroy();
    };
    const next = (): void => {
      clearTimeout(timer);
      const attempt = attempts[sockets.length];
      if (over || attempt === undefined) return;
      const socket = withDirectRead((onread) =>
        node.net.connect({ ...attempt, ...onread, allowHalfOpen: true, noDelay: true }),
      );
      sockets.push(socket);
      socket.once("connect", () => (stop(socket), connected(socket)));
      socket.on("error", (error) =>
        errors.push(error) === attempts.length ? failed(combine(name, errors)) : next(),
      );
      if (delay <= LONGEST_TIMER) timer = setTimeout(next, delay);
    };
    next();
    return () => stop();
  });
}

function combine(name: string, errors: Error[]): Error {
  if (errors.length === 1) return errors[0]!;
  const message = `No address of ${name} could be reached: ${errors.map((error) => error.message).join("; ")}`;
  return Object.assign(new AggregateError(errors, message), { code: errorCode(errors[0]) });
}
