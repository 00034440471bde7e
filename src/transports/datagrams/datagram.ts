import type { Socket } from "node:dgram";
import { badArgument, checkOptions } from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import { currentLoop } from "../../core/scheduling/current.js";
import { waitOutside } from "../../core/waits/outside.js";
import type { Loop } from "../../core/scheduling/loop.js";
import {
  type AddressLike,
  checkReusePort,
  formatAddress,
  hostAndPort,
  type SocketAddress,
} from "../addresses/address.js";
import { type BaseProtocol, BaseTransport } from "../base-transport.js";
import { checkData, type Data } from "../bytes.js";
import { checkProto, openSocket } from "../descriptors/open-socket.js";
import { type AddrInfoOptions, checkLookup, resolve } from "../addresses/lookup.js";

/** The callbacks for a UDP endpoint. All are optional. */
export interface DatagramProtocol extends BaseProtocol<DatagramTransport> {
  datagramReceived?(data: Buffer, from: SocketAddress): unknown;
  /** A send or a receive failed. The endpoint stays open. */
  errorReceived?(error: Error): unknown;
}

export interface DatagramOptions extends AddrInfoOptions {
  /** Where to receive. The default is any free port. */
  localAddr?: AddressLike | undefined;
  /** The one peer to talk to. */
  remoteAddr?: AddressLike | undefined;
  /** An IP protocol's number, such as 136 for UDP-Lite. Any but UDP needs Linux and koffi. */
  proto?: number | undefined;
  /** Needs Node 22.12. */
  reusePort?: boolean | undefined;
  allowBroadcast?: boolean | undefined;
  /** A bound socket, in place of the other options. It passes to the transport. */
  sock?: Socket | undefined;
}

/** What a UDP endpoint's `getExtraInfo` knows. */
export interface DatagramInfo {
  sockname: SocketAddress;
  peername: SocketAddress;
  socket: Socket;
}

const UDP = 17;

function peerOf(socket: Socket): SocketAddress | undefined {
  try {
    return socket.remoteAddress();
  } catch {
    return undefined;
  }
}

/** A UDP endpoint. */
export class DatagramTransport extends BaseTransport<DatagramProtocol, DatagramInfo> {
  readonly #socket: Socket;
  readonly #local: SocketAddress;
  readonly #peer: SocketAddress | undefined;
  #unsentBytes = 0;
  #unsent = 0;
  #destroyed = false;

  /** @internal */
  constructor(loop: Loop, socket: Socket, local: SocketAddress) {
    super(loop);
    this.#socket = socket;
    this.#local = local;
    this.#peer = peerOf(socket);
    socket.on("error", (error) => this.call("errorReceived", error)).on("close", () => this.lost());
    socket.on("message", (data, { address, family, port }) => {
      if (!this.closing) this.call("datagramReceived", data, { address, family, port });
    });
  }

  /** Sends one datagram. `to` is needed unless the endpoint has a `remoteAddr`. */
  sendTo(data: Data, to?: AddressLike): void {
    checkData("sendTo(): data", data);
    const peer = this.#peer;
    const [host, port] = hostAndPort("sendTo(): to", to ?? peer!);
    if (peer !== undefined && (host !== peer.address || port !== peer.port)) {
      throw badArgument("sendTo(): to", `left out, or the remoteAddr ${formatAddress(peer)}`, to);
    }
    if (this.closing) return;
    // Node sends on a later tick, by when the caller may have used the bytes again.
    const bytes = Buffer.from(data);
    const sent = (error: Error | null): void => {
      this.#unsentBytes -= bytes.length;
      this.#unsent--;
      if (error && !this.#destroyed) this.call("errorReceived", error);
      this.bufferChanged();
      if (this.closing) this.finish();
    };
    if (peer === undefined) this.#socket.send(bytes, port, host, sent);
    else this.#socket.send(bytes, sent);
    this.#unsentBytes += bytes.length;
    this.#unsent++;
    this.bufferChanged();
  }

  getWriteBufferSize(): number {
    return this.#unsentBytes;
  }

  /** @internal */
  finish(): void {
    if (this.#unsent === 0) this.destroy();
  }

  /** @internal */
  destroy(): void {
    if (!this.#destroyed) this.#socket.close();
    this.#destroyed = true;
  }

  /** @internal */
  closeGracefully(): PromiseLike<unknown> {
    return waitOutside<void>(`close of ${this.describe()}`, (closed) => {
      this.#socket.once("close", closed);
      this.close();
      return undefined;
    });
  }

  /** @internal */
  extraInfo(name: keyof DatagramInfo): unknown {
    const info: Partial<DatagramInfo> = {
      socket: this.#socket,
      sockname: this.#local,
      peername: this.#peer,
    };
    return info[name];
  }

  /** @internal */
  describe(): string {
    return `the UDP endpoint on ${formatAddress(this.#local)}`;
  }
}

export async function openDatagram(options: DatagramOptions): Promise<DatagramTransport> {
  const call = "createDatagramEndpoint()";
  checkOptions(call, options, [
    "localAddr",
    "remoteAddr",
    "family",
    "flags",
    "proto",
    "reusePort",
    "allowBroadcast",
    "sock",
  ]);
  const { sock, ...others } = options;
  if (
    sock !== undefined &&
    (!(sock instanceof node.dgram.Socket) || Object.keys(others).length > 0)
  ) {
    throw badArgument(`${call}: sock`, "a bound dgram.Socket, and the only option", sock);
  }
  checkLookup(call, options);
  checkProto(call, options.proto);
  checkReusePort(call, options.reusePort);
  const socket = sock ?? (await bindDatagram(call, options));
  return new DatagramTransport(currentLoop(), socket, socket.address());
}

async function bindDatagram(call: string, options: DatagramOptions): Promise<Socket> {
  const { localAddr, remoteAddr, family, proto = 0, reusePort } = options;
  const locals =
    localAddr && (await resolve(...hostAndPort(`${call}: localAddr`, localAddr), options));
  const remotes =
    remoteAddr && (await resolve(...hostAndPort(`${call}: remoteAddr`, remoteAddr), options));
  const of = (list: SocketAddress[] | undefined, name: string): SocketAddress | undefined =>
    list?.find((each) => each.family === name);
  const version = (
    (remotes ?? locals)?.map((each) => each.family) ?? [family === 6 ? "IPv6" : "IPv4"]
  ).find((name) => locals === undefined || of(locals, name));
  if (version === undefined)
    throw new RangeError(`${call}: localAddr and remoteAddr share no address family.`);
  const [local, remote] = [of(locals, version), of(remotes, version)];

  return await waitOutside("a UDP socket to bind", (ready, failed) => {
    const settings = {
      type: version === "IPv6" ? "udp6" : "udp4",
      reusePort,
    } as const;
    const six = version === "IPv6";
    const bind = local ?? { address: six ? "::" : "0.0.0.0", port: 0 };
    const place =
      proto === 0 || proto === UDP
        ? { address: bind.address, port: bind.port }
        : { fd: openSocket({ family: six ? 6 : 4, datagram: true, proto, reusePort, bind }) };
    const socket = node.dgram.createSocket(settings).on("error", failed);
    socket.bind({ ...place, exclusive: true }, () => {
      try {
        if (options.allowBroadcast === true) socket.setBroadcast(true);
        if (remote === undefined) ready(socket);
        else
          socket.connect(remote.port, remote.address, (error?: Error) =>
            error ? failed(error) : ready(socket),
          );
      } catch (error) {
        failed(error);
      }
    });
    return () => socket.close();
  });
}
