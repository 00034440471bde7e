// Names to addresses, and back.
import { outOfRange, badArgument } from "../../core/support/arguments.js";
import { node } from "../../core/support/builtins.js";
import { waitForPromise } from "../../core/waits/outside.js";
import {
  type AddressLike,
  checkFamily,
  type Family,
  hostAndPort,
  type SocketAddress,
} from "./address.js";
import { systemError } from "../bytes.js";
import { call } from "../descriptors/native.js";
import { encodeAddress } from "../descriptors/sockaddr.js";

const ADDRESS_FLAGS = ["passive", "numericHost", "addrConfig", "v4Mapped", "all"] as const;
const NAME_FLAGS = ["numericHost", "numericServ", "dgram"] as const;

/** How a host becomes addresses. */
export interface AddrInfoOptions {
  family?: Family | undefined;
  /** The `AI_` flags of the system's `getaddrinfo`. With `"numericHost"`, a name is refused. */
  flags?: readonly ("passive" | "numericHost" | "addrConfig" | "v4Mapped" | "all")[] | undefined;
}

export interface NameInfoOptions {
  /** The `NI_` flags of the system's `getnameinfo`. `"dgram"` needs Linux and koffi. */
  flags?: readonly ("numericHost" | "numericServ" | "dgram")[] | undefined;
}

function checkFlags(what: string, flags: unknown, known: readonly string[]): void {
  if (flags === undefined) return;
  const expected = `an array of any of ${known.map((name) => `"${name}"`).join(", ")}`;
  if (!Array.isArray(flags)) throw badArgument(`${what}: flags`, expected, flags);
  for (const flag of flags as string[])
    if (!known.includes(flag)) throw outOfRange(`${what}: flags`, expected, flag);
}

export function checkLookup(what: string, options: AddrInfoOptions): void {
  checkFamily(what, options.family);
  checkFlags(what, options.flags, ADDRESS_FLAGS);
}

/** The addresses of `host`, in the system's order. */
export async function resolve(
  host: string,
  port: number,
  { family = 0, flags = [] }: AddrInfoOptions = {},
): Promise<SocketAddress[]> {
  const literal = node.net.isIP(host);
  if (literal === 4 && family === 6 && flags.includes("v4Mapped"))
    return [{ address: `::ffff:${host}`, family: "IPv6", port }];
  if (literal !== 0 && family !== 0 && literal !== family) {
    throw outOfRange("family", `${literal} or 0 for the address ${host}`, family);
  }
  if (literal !== 0) return [{ address: host, family: `IPv${literal}`, port }];
  if (flags.includes("numericHost"))
    throw systemError(
      "ENOTFOUND",
      `${host} is not an IP address, and "numericHost" forbids a lookup.`,
    );
  const hints =
    (flags.includes("addrConfig") ? node.dns.ADDRCONFIG : 0) |
    (flags.includes("v4Mapped") ? node.dns.V4MAPPED : 0) |
    (flags.includes("all") ? node.dns.ALL : 0);
  const found = await waitForPromise(`the address of ${host}`, () =>
    node.dns.promises.lookup(host, { family, hints, all: true }),
  );
  const distinct = new Map(found.map((each) => [each.address, each.family]));
  return [...distinct].map(([address, version]) => ({ address, family: `IPv${version}`, port }));
}

/** What no host stands for: every interface with `"passive"`, and otherwise the loopback. */
export function ownAddresses(port: number, { family, flags }: AddrInfoOptions): SocketAddress[] {
  const passive = flags?.includes("passive") === true;
  const four = { address: passive ? "0.0.0.0" : "127.0.0.1", family: "IPv4", port };
  const six = { address: passive ? "::" : "::1", family: "IPv6", port };
  return family === 4 ? [four] : family === 6 ? [six] : [four, six];
}

const NI_DGRAM = 16;

/** With no host asked for, the call reads the list of services, and does not use the network. */
function udpService(port: number): string {
  const address = encodeAddress("address", 4, ["127.0.0.1", port]);
  const name = Buffer.alloc(256);
  const failed = call("getnameinfo", address, address.length, null, 0, name, name.length, NI_DGRAM);
  return failed ? String(port) : name.toString("utf8", 0, name.indexOf(0));
}

export async function nameOf(
  address: AddressLike,
  { flags = [] }: NameInfoOptions,
): Promise<{ hostname: string; service: string }> {
  const [host, port] = hostAndPort("getNameInfo(): address", address);
  checkFlags("getNameInfo()", flags, NAME_FLAGS);
  const numeric = flags.includes("numericHost");
  if (numeric && node.net.isIP(host) === 0)
    throw badArgument("getNameInfo(): address: the host", "an IP address", host);
  const service = flags.includes("numericServ")
    ? String(port)
    : flags.includes("dgram")
      ? udpService(port)
      : undefined;
  if (numeric && service !== undefined) return { hostname: host, service };
  // Node looks up both or neither, so for the service alone it is given the loopback.
  const found = await waitForPromise(`the name of ${host}`, () =>
    node.dns.promises.lookupService(numeric ? "127.0.0.1" : host, port),
  );
  return { hostname: numeric ? host : found.hostname, service: service ?? found.service };
}
