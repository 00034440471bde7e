import type { Socket, TcpNetConnectOpts } from "node:net";
import {
  badArgument,
  checkDuration,
  checkInteger,
  checkOptions,
} from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import { currentLoop } from "../../core/scheduling/current.js";
import { errorCode } from "../../core/support/errors.js";
import { waitOutside } from "../../core/waits/outside.js";
import { connectExact } from "../addresses/abstract-names.js";
import {
  type AddressLike,
  checkHost,
  checkPort,
  checkSwitch,
  checkUnixPath,
  formatAddress,
  hostAndPort,
  type SocketAddress,
} from "../addresses/address.js";
import { clearTimeout, LONGEST_TIMER, setTimeout } from "../../core/support/host.js";
import { checkProto, openSocket } from "../descriptors/open-socket.js";
import { RawSocket } from "../descriptors/raw-socket.js";
import { withDirectRead } from "./direct-read.js";
import { type AddrInfoOptions, checkLookup, resolve } from "../addresses/lookup.js";
import { type Endpoint, SocketTransport } from "./socket-transport.js";
import { type ClientTlsOptions, clientTls, type Tls, TLS_TIMEOUTS } from "../tls/tls.js";

export interface ConnectOptions extends ClientTlsOptions, AddrInfoOptions {
  /** The local address and port to connect from. Port 0 means any. */
  localAddr?: AddressLike | undefined;
  /**
   * Tries the host's next address after this many milliseconds, beside the attempts under way and
   * alternating IPv6 and IPv4. By default an address is tried only when the one before has failed.
   */
  happyEyeballsDelay?: number | undefined;
  /**
   * Tries this many addresses of the first family, and then alternates. 0 keeps the system's order.
   * The default is 0, or 1 with `happyEyeballsDelay`.
   */
  interleave?: number | undefined;
  /** A failure to connect is an `AggregateError` even if only one address was tried. */
  allErrors?: boolean | undefined;
  /** An IP protocol's number, such as 262 for Multipath TCP. Any but TCP needs Linux and koffi. */
  proto?: number | undefined;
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
    "interleave",
    "allErrors",
    "flags",
    "proto",
  ]);
  checkLookup(call, options);
  checkProto(call, options.proto);
  checkSwitch(`${call}: allErrors`, options.allErrors);
  const { happyEyeballsDelay: delay = Infinity, interleave = delay === Infinity ? 0 : 1 } = options;
  checkInteger(`${call}: interleave`, interleave, 0);
  checkDuration(`${call}: happyEyeballsDelay`, delay);
  const local = options.localAddr && hostAndPort(`${call}: localAddr`, options.localAddr);
  const open = async (): Promise<Socket> => {
    const remotes = await resolve(host, port, options);
    const locals = local && (await resolve(...local, options));
    const attempts = alternate(remotes, interleave).flatMap(({ address, family }) => {
      const from = locals?.find((each) => each.family === family);
      return locals && !from
        ? []
        : [{ host: address, port, localAddress: from?.address, localPort: from?.port }];
    });
    if (attempts.length === 0)
      throw new RangeError(`${call}: localAddr and ${host} share no address family.`);
    return await connectFirst(formatAddress({ address: host, port }), attempts, delay, options);
  };
  return dialWith(open, { host }, clientTls(call, options, host));
}

export function dialUnix(
  call: string,
  path: string | SockOptions,
  options: ClientTlsOptions,
  extra: string[] = [],
): Dial {
  if (typeof path === "object" && path !== null) {
    const { sock } = path;
    const overIp =
      sock instanceof RawSocket
        ? sock.family !== "unix"
        : sock instanceof node.net.Socket && "port" in sock.address();
    if (overIp) throw badArgument(`${call}: sock`, "a Unix socket", sock);
    return dialSock(call, path, extra);
  }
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

/** Gives `lead` addresses of the first family, and then one of each family in turn. */
function alternate(addresses: SocketAddress[], lead: number): SocketAddress[] {
  if (lead === 0) return addresses;
  const first = addresses.filter(({ family }) => family === addresses[0]!.family);
  const other = addresses.filter((address) => !first.includes(address));
  const ahead = first.splice(0, lead - 1);
  return [
    ...ahead,
    ...addresses.flatMap((_, index) => [first[index] ?? [], other[index] ?? []].flat()),
  ];
}

type Attempt = TcpNetConnectOpts | { path: string };
const TCP = 6;

function begin(attempt: Attempt, proto = 0): Socket {
  return withDirectRead((onread) => {
    const settings = { ...attempt, ...onread, allowHalfOpen: true, noDelay: true };
    if (proto === 0 || proto === TCP || "path" in attempt) return node.net.connect(settings);
    // Node connects a descriptor that it is given, if it is kept from reading it first.
    const fd = openSocket({ family: attempt.host!.includes(":") ? 6 : 4, proto });
    const given = { ...settings, fd, manualStart: true };
    return new node.net.Socket(given).connect(attempt);
  });
}

/** Starts each attempt when the one before fails or `delay` passes, and keeps the first to connect. */
function connectFirst(
  name: string,
  attempts: Attempt[],
  delay: number,
  { proto, allErrors }: ConnectOptions = {},
): Promise<Socket> {
  return waitOutside(`a connection to ${name}`, (connected, failed) => {
    const sockets: Socket[] = [];
    const errors: Error[] = [];
    let timer: NodeJS.Timeout | undefined;
    let over = false;
    let started = 0;
    const stop = (keep?: Socket): void => {
      over = true;
      clearTimeout(timer);
      for (const socket of sockets) if (socket !== keep) socket.destroy();
    };
    const attemptFailed = (error: Error): void => {
      if (errors.push(error) < attempts.length) next();
      else failed(errors.length === 1 && allErrors !== true ? error : combine(name, errors));
    };
    const next = (): void => {
      clearTimeout(timer);
      const attempt = attempts[started++];
      if (over || attempt === undefined) return;
      try {
        const socket = begin(attempt, proto);
        sockets.push(socket);
        socket.once("connect", () => (stop(socket), connected(socket))).on("error", attemptFailed);
      } catch (error) {
        return attemptFailed(error as Error);
      }
      if (delay <= LONGEST_TIMER) timer = setTimeout(next, delay);
    };
    next();
    return () => stop();
  });
}

function combine(name: string, errors: Error[]): Error {
  const message = `No address of ${name} could be reached: ${errors.map((error) => error.message).join("; ")}`;
  return Object.assign(new AggregateError(errors, message), { code: errorCode(errors[0]) });
}
