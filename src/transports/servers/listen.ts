import type { ListenOptions, Server as NetServer } from "node:net";
import {
  badArgument,
  checkInteger,
  checkLimit,
  checkOptions,
  outOfRange,
  toArray,
} from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import { currentScope } from "../../core/scheduling/current.js";
import { errorCode } from "../../core/support/errors.js";
import { WINDOWS } from "../../core/support/host.js";
import { waitOutside } from "../../core/waits/outside.js";
import { throwCancel } from "../../core/waits/wait.js";
import { bindExact } from "../addresses/abstract-names.js";
import {
  checkHost,
  checkPort,
  checkReusePort,
  checkUnixPath,
  checkSwitch,
  type SocketAddress,
} from "../addresses/address.js";
import type { Detachable } from "../sockets/connect.js";
import { openSocket } from "../descriptors/open-socket.js";
import { RawSocket } from "../descriptors/raw-socket.js";
import { boundPath } from "../sockets/kernel-state.js";
import { type AddrInfoOptions, checkLookup, resolve } from "../addresses/lookup.js";
import { Server, type Serve } from "./server.js";
import { identityOf } from "./socket-file.js";
import { serverTls, type ServerTlsOptions, TLS_TIMEOUTS } from "../tls/tls.js";

export interface BaseServerOptions extends ServerTlsOptions {
  /** A socket that is bound already, in place of an address. It passes to the server. */
  sock?: NetServer | Detachable | undefined;
  /** How many connections may wait to be accepted. The default is 511, as in Node. */
  backlog?: number | undefined;
  /** If false, connections wait until `startServing` or `serveForever` is called. */
  startServing?: boolean | undefined;
  /** Connections beyond this many at once are closed as they arrive. */
  maxConnections?: number | undefined;
}

export interface UnixServerOptions extends BaseServerOptions {
  /** If false, the socket file stays when the server closes. */
  cleanupSocket?: boolean | undefined;
}

export interface ServerOptions extends BaseServerOptions, AddrInfoOptions {
  /** If false, a port that old connections still hold is refused. That needs Linux and koffi. */
  reuseAddress?: boolean | undefined;
  /** Has the kernel probe idle connections, to find peers that have vanished. */
  keepAlive?: boolean | undefined;
  /** Lets several processes listen on one port. Needs Node 22.12. */
  reusePort?: boolean | undefined;
}

/** A host, a list of them, or `null` for every interface. */
export type Hosts = string | Iterable<string> | null | undefined;

/** A checked request for a server. Calling it binds, and a cancel or failure leaves no socket. */
export type Bind<A> = (serve: Serve) => Promise<Server<A>>;

const OPTIONS = ["ssl", "sock", "backlog", "startServing", "maxConnections", ...TLS_TIMEOUTS];

function listen(
  server: Server<unknown>,
  options: ListenOptions & { fd?: number; reusePort?: boolean },
  path?: string,
): Promise<void> {
  return waitOutside("a server to bind", (bound, failed) => {
    const listener = node.net.createServer({
      allowHalfOpen: true,
      pauseOnConnect: true,
      noDelay: true,
    });
    let abandoned = false;
    listener.once("error", failed).listen(options, () => {
      if (abandoned) return void listener.close();
      server.adopt(listener.off("error", failed), path);
      bound();
    });
    return () => void (abandoned = true);
  });
}

/** Node always sets `SO_REUSEADDR`, so this binds by system calls. No host means every interface. */
async function listenWithoutReuse(
  server: Server<unknown>,
  options: ListenOptions & { reusePort?: boolean },
): Promise<void> {
  const { host, port, reusePort, ipv6Only, backlog } = options;
  const open = (address: string): number =>
    openSocket({
      family: address.includes(":") ? 6 : 4,
      bind: [address, port!],
      reusePort,
      ipv6Only,
    });
  const scope = currentScope();
  // A wait that is cancelled already starts nothing, and would leave the descriptor open.
  if (scope.pendingCancel() !== undefined) return await throwCancel(scope);
  let fd: number;
  try {
    fd = open(host ?? "::");
  } catch (error) {
    if (host !== undefined || errorCode(error) !== "EAFNOSUPPORT") throw error;
    fd = open("0.0.0.0");
  }
  await listen(server, { fd, backlog, exclusive: true });
}

/** Takes over a socket that is bound already. */
async function listenOn(server: Server<unknown>, sock: Detachable, backlog: number): Promise<void> {
  const path = sock instanceof RawSocket && sock.family === "unix" ? sock.address : undefined;
  await listen(server, { fd: sock.detach(), backlog }, path as string | undefined);
}

function bindWith<A>(
  call: string,
  options: UnixServerOptions & ServerOptions,
  bind: (server: Server<A>, backlog: number) => Promise<void>,
): Bind<A> {
  const {
    sock,
    backlog = 511,
    maxConnections = Infinity,
    keepAlive = false,
    cleanupSocket = true,
  } = options;
  for (const name of ["keepAlive", "reuseAddress", "cleanupSocket"] as const)
    checkSwitch(`${call}: ${name}`, options[name]);
  checkInteger(`${call}: backlog`, backlog, 1, 2 ** 31 - 1);
  checkLimit(`${call}: maxConnections`, maxConnections, 1);
  const isNode = sock instanceof node.net.Server;
  if (sock !== undefined && (isNode ? !sock.listening : typeof sock?.detach !== "function")) {
    throw badArgument(`${call}: sock`, "a listening net.Server or a bound RawSocket", sock);
  }
  const tls = serverTls(call, options);
  return async (serve) => {
    const server = new Server<A>(serve, tls, { backlog, maxConnections, keepAlive, cleanupSocket });
    try {
      // The file of an inherited descriptor is its giver's, unless we are told to remove it.
      if (isNode)
        server.adopt(
          sock,
          options.cleanupSocket && sock.address() === null ? boundPath(sock) : undefined,
        );
      else await (sock === undefined ? bind(server, backlog) : listenOn(server, sock, backlog));
    } catch (error) {
      server.close();
      throw error;
    }
    if (options.startServing !== false) server.beginServing();
    return server;
  };
}

function checkNoAddress(call: string, ...parts: unknown[]): void {
  if (parts.some((part) => part !== undefined && part !== null)) {
    throw new TypeError(`${call} takes either an address or sock, not both.`);
  }
}

/** `extra` names the options that the caller has taken for itself. */
export function bindTcp(
  call: string,
  host: Hosts,
  port: number | null | undefined,
  options: ServerOptions,
  extra: string[] = [],
): Bind<SocketAddress> {
  checkOptions(call, options, [
    ...extra,
    ...OPTIONS,
    "family",
    "flags",
    "reusePort",
    "reuseAddress",
    "keepAlive",
  ]);
  if (options.sock === undefined) checkPort(`${call}: port`, port);
  else checkNoAddress(call, host, port);
  const { family = 0, reusePort = false } = options;
  checkLookup(call, options);
  checkReusePort(call, reusePort);
  const everywhere = { 0: undefined, 4: ["0.0.0.0"], 6: ["::"] }[family];
  const hosts =
    host === null || host === undefined || host === ""
      ? everywhere
      : typeof host === "string"
        ? [host]
        : toArray(`${call}: host`, host);
  if (hosts?.length === 0) throw outOfRange(`${call}: host`, "at least one host", hosts);
  for (const each of hosts ?? []) checkHost(`${call}: host`, each);

  return bindWith(call, options, async (server, backlog) => {
    const shared = { backlog, reusePort, exclusive: reusePort };
    const listenAt = options.reuseAddress === false ? listenWithoutReuse : listen;
    if (hosts === undefined) return await listenAt(server, { ...shared, port: port! });
    const addresses = new Map<string, boolean>();
    for (const name of hosts) {
      for (const { address } of await resolve(name, port!, options))
        addresses.set(address, address !== name);
    }
    let unusable: unknown;
    for (const [address, lookedUp] of addresses) {
      const at = {
        ...shared,
        host: address,
        ipv6Only: address.includes(":") && !address.startsWith("::ffff:"),
      };
      // With port 0, later addresses take the port that the first one got, if they can.
      const chosen = server.addresses[0]?.port ?? port!;
      try {
        await listenAt(server, { ...at, port: chosen });
      } catch (error) {
        const code = errorCode(error);
        if (code === "EADDRINUSE" && chosen !== port) await listenAt(server, { ...at, port: 0 });
        // A name such as localhost may have an address of a family that this machine has turned off.
        else if (lookedUp && (code === "EADDRNOTAVAIL" || code === "EAFNOSUPPORT"))
          unusable = error;
        else throw error;
      }
    }
    if (server.addresses.length === 0) throw unusable;
  });
}

export function bindUnix(
  call: string,
  path: string | null | undefined,
  options: UnixServerOptions,
  extra: string[] = [],
): Bind<string> {
  checkOptions(call, options, [...extra, ...OPTIONS, "cleanupSocket"]);
  if (options.sock === undefined) checkUnixPath(`${call}: path`, path!);
  else checkNoAddress(call, path);
  return bindWith(call, options, async (server, backlog) => {
    // A named pipe ends with its server, and even a look at one connects to it.
    if (WINDOWS) return await listen(server, { path: path!, backlog });
    const probed = identityOf(path!);
    // Another server may have replaced the file during the probe.
    if ((await isStaleSocket(path!)) && identityOf(path!) === probed)
      node.fs.rmSync(path!, { force: true });
    await listen(server, { path: path!, backlog });
    await listenExactly(server, path!, backlog);
  });
}

async function listenExactly(server: Server<string>, path: string, backlog: number): Promise<void> {
  // A wait that is cancelled already starts nothing, and would leave the descriptor open.
  if (currentScope().pendingCancel() !== undefined) return;
  const fd = bindExact(path);
  if (fd !== undefined) await listen(server, { fd, backlog, exclusive: true }, path);
}

/** True for a socket file that nothing listens on. A live server's socket, or any other file, stays. */
async function isStaleSocket(path: string): Promise<boolean> {
  if (path.startsWith("\0") || !node.fs.lstatSync(path, { throwIfNoEntry: false })?.isSocket())
    return false;
  return await waitOutside(`a probe of ${path}`, (answer) => {
    const probe = node.net.connect(path, () => (probe.destroy(), answer(false)));
    probe.on("error", (error) => answer(errorCode(error) === "ECONNREFUSED"));
    return () => probe.destroy();
  });
}
