import type { Socket } from "node:net";
import type { ConnectionOptions, SecureContext, TlsOptions, TLSSocket } from "node:tls";
import { badArgument, checkDuration, checkOptions } from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import { InvalidStateError, TimeoutError } from "../../core/support/errors.js";
import { clearTimeout, LONGEST_TIMER, noop, setTimeout } from "../../core/support/host.js";
import { waitOutside } from "../../core/waits/outside.js";
import { checkHost } from "../addresses/address.js";
import { EMPTY, systemError } from "../bytes.js";
import { SocketTransport } from "../sockets/socket-transport.js";
import { nameOptions } from "./tls-names.js";
import type { Transport } from "../transport.js";

export interface TlsTimeouts {
  /** The longest that a handshake may take, in milliseconds. The default is 60,000. */
  sslHandshakeTimeout?: number | undefined;
  /** How long a close waits for a peer that neither reads nor answers. The default is 30,000. */
  sslShutdownTimeout?: number | undefined;
}

export interface ClientTlsOptions extends TlsTimeouts {
  /** `true`, or options for Node's `tls.connect`. The certificate and host name are verified. */
  ssl?: boolean | ConnectionOptions | undefined;
  /** The name that the certificate must have. The default is the host that was dialled. */
  serverHostname?: string | undefined;
}

export interface ServerTlsOptions extends TlsTimeouts {
  /** Options for Node's `tls.createServer`, with at least a key and a certificate. */
  ssl?: TlsOptions | undefined;
}

export interface StartTlsOptions extends Omit<ClientTlsOptions, "ssl"> {
  /** As for a client or for a server. The default, for a client, is `true`. */
  ssl?: true | ConnectionOptions | TlsOptions | undefined;
  /** The default is true for a connection that a server accepted. */
  serverSide?: boolean | undefined;
}

export const TLS_TIMEOUTS = ["sslHandshakeTimeout", "sslShutdownTimeout"] as const;

type Resolve = (socket: TLSSocket) => void;
type Reject = (error: unknown) => void;

/** One side's TLS settings, checked and ready for any number of handshakes. */
export class Tls {
  readonly shutdownTimeout: number;
  readonly #handshakeTimeout: number;
  readonly #wrap: (socket: Socket, resolve: Resolve, reject: Reject) => TLSSocket | undefined;

  constructor(
    timeouts: TlsTimeouts,
    wrap: (socket: Socket, resolve: Resolve, reject: Reject) => TLSSocket | undefined,
  ) {
    this.#handshakeTimeout = timeouts.sslHandshakeTimeout ?? 60_000;
    this.shutdownTimeout = timeouts.sslShutdownTimeout ?? 30_000;
    this.#wrap = wrap;
  }

  /** Shakes hands on `socket`, and destroys it on failure. Returns a function that gives up. */
  begin(socket: Socket, resolve: Resolve, reject: Reject): () => void {
    let secure: TLSSocket | undefined;
    let over = false;
    const giveUp = (): void => {
      over = true;
      clearTimeout(timer);
      secure?.destroy();
      socket.destroy();
    };
    const fail = (error: unknown): void => {
      if (over) return;
      giveUp();
      reject(error);
    };
    const succeed = (done: TLSSocket): void => {
      secure = done.on("error", noop);
      if (over) return giveUp();
      over = true;
      clearTimeout(timer);
      resolve(done);
    };
    const limit = this.#handshakeTimeout;
    const late = (): void =>
      fail(new TimeoutError(`The TLS handshake took longer than ${limit} ms.`));
    const timer = setTimeout(late, Math.min(limit, LONGEST_TIMER));
    const hungUp = (): void =>
      fail(systemError("ECONNRESET", "The connection ended during the TLS handshake."));
    socket.on("error", fail).once("close", hungUp);
    try {
      if (socket.destroyed || socket.readableEnded) hungUp();
      else secure = this.#wrap(socket, succeed, fail)?.on("error", fail).once("end", hungUp);
    } catch (error) {
      fail(error);
    }
    return giveUp;
  }

  /** If cancelled, destroys the socket. */
  async handshake(socket: Socket): Promise<TLSSocket> {
    try {
      return await waitOutside<TLSSocket>("a TLS handshake", (resolve, reject) =>
        this.begin(socket, resolve, reject),
      );
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }
}

/** Returns whether TLS is wanted. */
function checkTls(call: string, options: ClientTlsOptions | ServerTlsOptions): boolean {
  const { ssl = false } = options;
  if (typeof ssl !== "boolean" && (typeof ssl !== "object" || ssl === null)) {
    throw badArgument(`${call}: ssl`, "true or Node's TLS options", ssl);
  }
  for (const name of ["serverHostname", ...TLS_TIMEOUTS] as const) {
    const value = (options as ClientTlsOptions)[name];
    if (value === undefined) continue;
    if (ssl === false) throw new TypeError(`${call}: ${name} has no effect without ssl.`);
    if (name === "serverHostname") checkHost(`${call}: ${name}`, value);
    else checkDuration(`${call}: ${name}`, value as number);
  }
  return ssl !== false;
}

export function clientTls(
  call: string,
  options: ClientTlsOptions,
  dialled: string | undefined,
): Tls | undefined {
  if (!checkTls(call, options)) return undefined;
  const given = typeof options.ssl === "object" ? options.ssl : {};
  const names = nameOptions(call, given, options.serverHostname, dialled);
  return new Tls(options, (socket, resolve) => {
    const secure: TLSSocket = node.tls.connect({ ...given, ...names, socket }, () =>
      resolve(secure),
    );
    return secure;
  });
}

/** What the connections that are served with the same options share. */
interface Shared {
  from: TlsOptions;
  context: SecureContext;
  /** Lets one connection resume the session of another. Changed options end those sessions. */
  ticketKeys: Buffer;
}

/** Parsing a key is slow, and STARTTLS brings the same options for every connection. */
const shared = new WeakMap<object, Shared>();

function sharedBy(options: TlsOptions): Shared {
  const known = shared.get(options);
  const names = Object.keys({ ...options, ...known?.from }) as (keyof TlsOptions)[];
  const same = (name: keyof TlsOptions): boolean => {
    const [then, now] = [known!.from[name], options[name]] as unknown[];
    return Array.isArray(then) && Array.isArray(now)
      ? then.length === now.length && then.every((each, at) => each === now[at])
      : then === now;
  };
  if (known && names.every(same)) return known;
  const copies = Object.entries(options).map(([name, value]: [string, unknown]) => [
    name,
    Array.isArray(value) ? value.slice() : value,
  ]);
  const made = {
    from: Object.fromEntries(copies) as TlsOptions,
    context: node.tls.createSecureContext({ honorCipherOrder: true, ...options }),
    ticketKeys: options.ticketKeys ?? process.getBuiltinModule("node:crypto").randomBytes(48),
  };
  shared.set(options, made);
  return made;
}

export function serverTls(call: string, options: ServerTlsOptions): Tls | undefined {
  if (!checkTls(call, options)) return undefined;
  const ssl = Object(options.ssl) as TlsOptions;
  if (!(
    (ssl.key && ssl.cert) ||
    ssl.pfx ||
    ssl.secureContext ||
    ssl.SNICallback ||
    ssl.pskCallback
  )) {
    throw new TypeError(`${call}: a server's ssl option needs a key and a cert, or a pfx.`);
  }
  if (ssl.requestCert && ssl.secureContext) {
    throw new TypeError(
      `${call}: Node cannot check client certificates with ssl.secureContext. Give key, cert and ca.`,
    );
  }
  const secureContext = ssl.secureContext ?? sharedBy(ssl).context;
  return new Tls(options, (socket, resolve, reject) => {
    if (!ssl.requestCert) {
      const secure = new node.tls.TLSSocket(socket, { ...ssl, isServer: true, secureContext });
      return secure.once("secure", () => resolve(secure));
    }
    // Only a tls.Server verifies clients. It cannot tell its sockets apart, so each gets its own.
    const { ticketKeys } = sharedBy(ssl);
    const server = node.tls.createServer(
      { ...ssl, ticketKeys, handshakeTimeout: LONGEST_TIMER },
      resolve,
    );
    // Otherwise a client that hangs up goes unnoticed. The transport allows it again afterwards.
    socket.allowHalfOpen = false;
    server.on("tlsClientError", reject).emit("connection", socket);
    return undefined;
  });
}

/**
 * Puts an open connection under TLS. `begin` is called once nothing can be refused. It gives the bytes
 * that were received and not read: they go to the handshake, so never pass for decrypted data.
 */
export async function upgrade(
  transport: Transport,
  options: StartTlsOptions,
  begin: () => Buffer,
): Promise<void> {
  checkOptions("startTls()", options, ["ssl", "serverHostname", "serverSide", ...TLS_TIMEOUTS]);
  if (!(transport instanceof SocketTransport) || transport.closing)
    throw new InvalidStateError(`startTls() needs an open socket, not ${transport.describe()}.`);
  if (transport.shakingHands)
    throw new InvalidStateError("startTls() was called during another TLS handshake.");
  transport.checkWritable("startTls()");
  const { accepted = false, host } = transport.endpoint;
  const serverSide = options.serverSide ?? accepted;
  const named =
    options.serverHostname ?? (options.ssl as ConnectionOptions | undefined)?.servername;
  // The host that was dialled is a proxy, whose certificate must not pass for the far end's.
  if (transport.secure && !serverSide && !named) {
    throw new InvalidStateError(
      "startTls() inside TLS needs serverHostname, the name of the far end. " +
        "The host that was dialled is the default only on a connection without TLS.",
    );
  }
  const settings = { ...options, ssl: options.ssl || true };
  const tls = serverSide
    ? serverTls("startTls()", settings as ServerTlsOptions)!
    : clientTls("startTls()", settings as ClientTlsOptions, host)!;
  const socket = transport.detach(begin());
  try {
    if (socket.writableLength > 0) {
      await waitOutside<unknown>(
        "plain data to be sent",
        (resolve) => void socket.write(EMPTY, resolve),
      );
    }
    transport.attach(await tls.handshake(socket), tls.shutdownTimeout);
  } catch (error) {
    transport.abort();
    throw error;
  }
}
